/** What the two kernel bindings share: mounting, the mount table, signals and errnos. */
@NullMarked
package spacefs.fuse;

import org.jspecify.annotations.NullMarked;
