/**
 * What the node knows of files, names and open handles. The tables take the node's lock themselves;
 * an inode and its parts are used under it, unless a method says otherwise. Internal to the node.
 */
@NullMarked
package spacefs.node.inode;

import org.jspecify.annotations.NullMarked;
