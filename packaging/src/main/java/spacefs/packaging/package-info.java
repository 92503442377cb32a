/** What the packages hold that is made from the program itself. */
@NullMarked
package spacefs.packaging;

import org.jspecify.annotations.NullMarked;
