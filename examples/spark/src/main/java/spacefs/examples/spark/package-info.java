/** Reports on Parquet tables with Spark, in ordinary directories. */
@NullMarked
package spacefs.examples.spark;

import org.jspecify.annotations.NullMarked;
