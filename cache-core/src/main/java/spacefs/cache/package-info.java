/**
 * Where clean blocks are kept and how they are found: memory, the disk tier, the SPACE policy,
 * digests and hints. The policy classes know a block by a 64-bit id, hold no bytes, start no
 * threads and send nothing, so a mount and a simulation can drive the same code.
 */
@NullMarked
package spacefs.cache;

import org.jspecify.annotations.NullMarked;
