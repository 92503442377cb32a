/** The vocabulary that every module shares: file identity, block keys, versions and failures. */
@NullMarked
package spacefs.core;

import org.jspecify.annotations.NullMarked;
