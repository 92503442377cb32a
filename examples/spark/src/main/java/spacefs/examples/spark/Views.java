package spacefs.examples.spark;

import static java.nio.charset.StandardCharsets.UTF_8;

import java.io.BufferedReader;
import java.io.IOException;
import java.io.InputStreamReader;
import java.nio.file.DirectoryStream;
import java.nio.file.Files;
import java.nio.file.NoSuchFileException;
import java.nio.file.Path;
import java.util.List;
import org.apache.spark.SparkConf;
import org.apache.spark.sql.SaveMode;
import org.apache.spark.sql.SparkSession;

/**
 * Runs SQL on a directory of Parquet tables. Executors write each view's parts under temporary
 * names, and Spark commits them by rename, so all must see the directories at the same paths.
 */
public final class Views {
  private static final String SUFFIX = ".parquet";
  private static final String USAGE =
      """
      Usage: spark TABLES VIEWS QUERY...   runs each NAME.sql, and writes VIEWS/NAME.parquet
             spark -                       does so for each line of input, with tabs between the words
             spark master|worker ...       runs that part of a Spark cluster""";

  private Views() {}

  public static void main(String[] args) throws IOException {
    boolean session = List.of(args).equals(List.of("-"));
    if (!session && args.length < 3) {
      System.err.println(USAGE);
      System.exit(2);
    }
    SparkConf settings =
        new SparkConf()
            .setAppName("views")
            .setIfMissing("spark.master", "local-cluster[4,1,1024]")
            .setIfMissing("spark.ui.enabled", "false")
            .setIfMissing("spark.sql.shuffle.partitions", "4");
    SparkSession spark = SparkSession.builder().config(settings).getOrCreate();
    boolean built = true;
    if (session) {
      System.out.println("Ready");
      BufferedReader jobs = new BufferedReader(new InputStreamReader(System.in, UTF_8));
      for (String job = jobs.readLine(); job != null; job = jobs.readLine()) {
        built &= attempt(spark, List.of(job.split("\t", -1)));
      }
    } else {
      built = attempt(spark, List.of(args));
    }
    spark.stop();
    System.exit(built ? 0 : 1);
  }

  private static boolean attempt(SparkSession spark, List<String> job) {
    try {
      if (job.size() < 3) {
        throw new IllegalArgumentException("A job is TABLES, VIEWS and at least one QUERY.");
      }
      List<Path> paths = job.stream().map(word -> Path.of(word).toAbsolutePath()).toList();
      build(spark.newSession(), paths.get(0), paths.get(1), paths.subList(2, paths.size()));
      System.out.println("Job done: " + job.get(1));
      return true;
    } catch (Exception e) { // Scala throws checked exceptions that it does not declare.
      String missing = e instanceof NoSuchFileException ? " does not exist." : "";
      System.err.println("Job failed: " + e.getMessage() + missing);
      return false;
    }
  }

  private static void build(SparkSession spark, Path tables, Path views, List<Path> queries)
      throws IOException {
    try (DirectoryStream<Path> files = Files.newDirectoryStream(tables, "*" + SUFFIX)) {
      for (Path file : files) {
        String glob = file.toString().replaceAll("[\\\\*?\\[\\]{}]", "\\\\$0");
        spark.read().parquet("file:" + glob).createOrReplaceTempView("`" + stem(file) + "`");
      }
    }
    for (Path query : queries) {
      spark
          .sql(Files.readString(query))
          .write()
          .mode(SaveMode.Overwrite)
          .parquet("file:" + views.resolve(stem(query) + SUFFIX));
    }
  }

  private static String stem(Path file) {
    return String.valueOf(file.getFileName()).replaceFirst("\\.[^.]*$", "");
  }
}
