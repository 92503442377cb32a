/** The log disk of STICS: a node's writes, from when they are made until the server has them. */
@NullMarked
package spacefs.log;

import org.jspecify.annotations.NullMarked;
