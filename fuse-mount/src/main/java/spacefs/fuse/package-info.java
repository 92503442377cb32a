/**
 * What the two kernel bindings share: mounting, the mount table, signals and errnos. Internal to
 * the node and the command.
 */
@NullMarked
package spacefs.fuse;

import org.jspecify.annotations.NullMarked;
