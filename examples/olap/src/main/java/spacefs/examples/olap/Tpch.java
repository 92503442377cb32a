package spacefs.examples.olap;

import io.trino.tpch.CustomerGenerator;
import io.trino.tpch.Distributions;
import io.trino.tpch.LineItemGenerator;
import io.trino.tpch.NationGenerator;
import io.trino.tpch.OrderGenerator;
import io.trino.tpch.PartGenerator;
import io.trino.tpch.PartSupplierGenerator;
import io.trino.tpch.RegionGenerator;
import io.trino.tpch.SupplierGenerator;
import io.trino.tpch.TextPool;
import io.trino.tpch.TpchColumn;
import io.trino.tpch.TpchEntity;
import io.trino.tpch.TpchTable;
import java.nio.file.Path;
import java.sql.SQLException;
import java.util.List;
import org.duckdb.DuckDBAppender;

/** Writes TPC-H's tables as Parquet. Money is decimal, so that sums are exact in any order. */
final class Tpch {
  /** Comments are cut from this much text. The standard's 300 MiB take many seconds to make. */
  private static final int TEXT_BYTES = 4 << 20;

  private final Warehouse warehouse;
  private final Path directory;

  private Tpch(Warehouse warehouse, Path directory) {
    this.warehouse = warehouse;
    this.directory = directory;
  }

  static void write(Warehouse warehouse, double scale, Path directory) throws SQLException {
    Distributions words = Distributions.getDefaultDistributions();
    TextPool text = new TextPool(TEXT_BYTES, words);
    Tpch tpch = new Tpch(warehouse, directory);
    tpch.table(TpchTable.REGION, new RegionGenerator(words, text));
    tpch.table(TpchTable.NATION, new NationGenerator(words, text));
    tpch.table(TpchTable.SUPPLIER, new SupplierGenerator(scale, 1, 1, words, text));
    tpch.table(TpchTable.CUSTOMER, new CustomerGenerator(scale, 1, 1, words, text));
    tpch.table(TpchTable.PART, new PartGenerator(scale, 1, 1, words, text));
    tpch.table(TpchTable.PART_SUPPLIER, new PartSupplierGenerator(scale, 1, 1, text));
    tpch.table(TpchTable.ORDERS, new OrderGenerator(scale, 1, 1, words, text));
    tpch.table(TpchTable.LINE_ITEM, new LineItemGenerator(scale, 1, 1, words, text));
  }

  private <E extends TpchEntity> void table(TpchTable<E> table, Iterable<E> rows)
      throws SQLException {
    String name = table.getTableName();
    List<TpchColumn<E>> columns = table.getColumns();
    try (DuckDBAppender out =
        warehouse.create(name, columns.stream().map(Tpch::declare).toList())) {
      for (E row : rows) {
        out.beginRow();
        for (TpchColumn<E> column : columns) {
          switch (column.getType().getBase()) {
            case IDENTIFIER -> out.append(column.getIdentifier(row));
            case INTEGER -> out.append(column.getInteger(row));
            case DATE -> out.appendEpochDays(column.getDate(row));
            case DOUBLE -> out.appendDecimal(Math.round(column.getDouble(row) * 100));
            case VARCHAR -> out.append(column.getString(row));
          }
        }
        out.endRow();
      }
    }
    warehouse.save("FROM " + name, directory, name);
  }

  private static String declare(TpchColumn<?> column) {
    String type =
        switch (column.getType().getBase()) {
          case IDENTIFIER -> "BIGINT";
          case INTEGER -> "INTEGER";
          case DATE -> "DATE";
          case DOUBLE -> "DECIMAL(12, 2)";
          case VARCHAR -> "VARCHAR";
        };
    return column.getColumnName() + " " + type;
  }
}
