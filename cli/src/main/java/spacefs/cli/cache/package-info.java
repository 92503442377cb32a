/** The options and commands of the pooled cache. */
@NullMarked
package spacefs.cli.cache;

import org.jspecify.annotations.NullMarked;
