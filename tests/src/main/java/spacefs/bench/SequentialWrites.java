package spacefs.bench;

import java.io.IOException;
import java.util.List;
import java.util.Map;
import spacefs.cluster.Shell;

/** One node writes one file from start to end, through one descriptor. */
enum SequentialWrites implements Everyday {
  LINES("100,000 appends of 100 bytes", 100_000, 100, 4.3, "oflag=append conv=notrunc"),
  RECORDS("65,536 writes of 4 KiB", 65_536, 4 << 10, 1.5, ""),
  CHECKPOINT("Write and fsync 1 GiB", 1024, 1 << 20, 1, "conv=fsync");

  /** A third of what the first release spent on a checkpoint, which was 6.3 times MooseFS's. */
  private static final double NODE_CPU_TIMES_MOOSEFS = 2.1;

  private final String title;
  private final int writes;
  private final int writeBytes;
  private final double lead;
  private final String ddFlags;

  SequentialWrites(String title, int writes, int writeBytes, double lead, String ddFlags) {
    this.title = title;
    this.writes = writes;
    this.writeBytes = writeBytes;
    this.lead = lead;
    this.ddFlags = ddFlags;
  }

  @Override
  public String title() {
    return title;
  }

  /** rclone is left out because it sends nothing until some time after close, even on fsync. */
  @Override
  public boolean suits(Contender contender) {
    return Everyday.super.suits(contender) || contender == Contender.SSHFS;
  }

  @Override
  public Run prepare(Round round) throws IOException {
    Sample file = Sample.write(round.scratch(), round.name(), round.of(writes) * writeBytes);
    return bed -> {
      Shell shell =
          new Shell()
              .with("FROM", round.scratch().resolve(file.name()))
              .with("TO", bed.mounts.get(0).resolve(file.name()))
              .with("BYTES", writeBytes)
              .with("FLAGS", ddFlags);
      Map<String, Double> figures =
          bed.cost(() -> shell.bash("dd if=\"$FROM\" of=\"$TO\" bs=\"$BYTES\" $FLAGS"));
      if (this != CHECKPOINT) {
        bed.drain();
      }
      Sample.check(bed.store, List.of(file));
      return figures;
    };
  }

  @Override
  public List<Target> targets(Results results) {
    if (this != CHECKPOINT) {
      return List.of(results.lead(lead));
    }
    double times =
        results.median(Contender.SPACEFS, NODE_CPU) / results.median(Contender.MOOSEFS, NODE_CPU);
    return List.of(
        results.lead(lead),
        Target.atMost(NODE_CPU_TIMES_MOOSEFS, NODE_CPU + ", times MooseFS's", times));
  }
}
