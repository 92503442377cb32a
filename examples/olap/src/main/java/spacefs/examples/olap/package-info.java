/** Reports on Parquet tables with DuckDB, in ordinary directories. */
@NullMarked
package spacefs.examples.olap;

import org.jspecify.annotations.NullMarked;
