/**
 * What users and jobs ask of the cache: to warm, find, evict and pin files, and to admit bundles.
 * The command line calls it.
 */
@NullMarked
package spacefs.node.blocks.admin;

import org.jspecify.annotations.NullMarked;
