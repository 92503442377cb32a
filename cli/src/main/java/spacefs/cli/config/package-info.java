/** The config file, whose settings become flags that the command line has not given. */
@NullMarked
package spacefs.cli.config;

import org.jspecify.annotations.NullMarked;
