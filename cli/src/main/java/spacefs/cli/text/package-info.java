/** Text for people: sizes and durations as they type them, tables and progress bars. */
@NullMarked
package spacefs.cli.text;

import org.jspecify.annotations.NullMarked;
