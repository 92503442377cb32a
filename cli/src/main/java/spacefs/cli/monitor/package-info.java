/** The server's read-only web routes: the status page, Prometheus metrics and health. */
@NullMarked
package spacefs.cli.monitor;

import org.jspecify.annotations.NullMarked;
