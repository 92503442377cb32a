package spacefs.sim;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.within;

import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.EnumSet;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import spacefs.core.BlockKey;
import spacefs.prefetch.PrefetcherKind;
import spacefs.sim.trace.Trace;
import spacefs.sim.trace.TraceReader;
import spacefs.sim.trace.Workload;

class MachineTest {
  private static final int BLOCK = 32 << 10;
  private static final Hardware HARDWARE = new Hardware(1e9, 100_000, 1e8, 5_000_000, 1, 0);
  private static final Trace TRACE = Workload.PQRS_2.generate(4, 20_000, 5, 1);

  private static Setup setup(Policy policy, long cacheBlocks) {
    return new Setup(policy, 4, cacheBlocks * BLOCK, BLOCK, PrefetcherKind.NONE, HARDWARE, 1);
  }

  @Test
  void aMissPaysForTheDiskAndTheWireAndTheNextOneQueues() {
    Machine machine = new Machine(setup(Policy.NONE, 8));
    long disk = 5_000_000 + BLOCK * 10;
    long wire = BLOCK + 100 + 100_000;

    assertThat(machine.read(0, 0, BLOCK, 0, 1)).isCloseTo(100_100 + disk + wire, within(5L));
    assertThat(machine.read(1, 1, BLOCK, 0, 1)).isCloseTo(2 * disk + wire, within(5L));
  }

  @Test
  void aLinkSendsOneBlockAtATime() {
    Machine machine = new Machine(setup(Policy.GLOBAL_LRU, 100));
    machine.read(0, 0, 100 * BLOCK, 0, 100 * BLOCK);
    machine.advanceTo(1_000_000_000);

    assertThat(machine.read(1, 0, 100 * BLOCK, 0, 100 * BLOCK) - 1_000_000_000)
        .isCloseTo(100L * (BLOCK + 100) + 100_000, within(200L));
  }

  @Test
  void aRecordedTraceIsSlicedAsAMountWouldSliceIt(@TempDir Path folder) throws IOException {
    String rows =
        "time_s,node,file,file_bytes,offset,length\n1,a,f,9999999,300000,10\n2,b,f,9999999,300000,10\n3,a,f,9999999,0,10\n";
    Trace trace = TraceReader.read(List.of(Files.writeString(folder.resolve("t.csv"), rows)));
    Setup setup =
        new Setup(
            Policy.DEFAULT, 2, 64 << 20, BlockKey.BLOCK_BYTES, PrefetcherKind.NONE, HARDWARE, 1);

    assertThat(Machine.replay(setup, trace, 0).serverBytes())
        .isEqualTo(BlockKey.SLICE_BYTES + BlockKey.BLOCK_BYTES);
  }

  @Test
  void withRoomForAllAPoolReadsEachBlockOnce() {
    long blocks =
        IntStream.range(0, TRACE.size()).mapToLong(i -> TRACE.offset(i) / BLOCK).distinct().count();
    for (Policy policy :
        List.of(
            Policy.DEFAULT, Policy.GLOBAL_LRU, Policy.N_CHANCE, Policy.GREEDY_DUAL, Policy.HINTS)) {
      assertThat(Machine.replay(setup(policy, 20_000), TRACE, 0).serverBytes())
          .as("%s", policy)
          .isEqualTo(blocks * BLOCK);
    }
  }

  @Test
  void everyPolicyRepeatsFromItsSeedAndBeatsNoCooperation() {
    long alone = Machine.replay(setup(Policy.NONE, 500), TRACE, 0).serverBytes();
    for (Policy policy : EnumSet.complementOf(EnumSet.of(Policy.NONE))) {
      Tally tally = Machine.replay(setup(policy, 500), TRACE, 0);
      assertThat(tally.serverBytes()).as("%s", policy).isLessThan(alone);
      assertThat(tally)
          .usingRecursiveComparison()
          .isEqualTo(Machine.replay(setup(policy, 500), TRACE, 0));
    }
  }

  @Test
  void theDefaultIsNearGlobalLru() {
    Hardware ideal =
        new Hardware(Hardware.GIGABIT, 50_000, 1e15, 5_000_000, Integer.MAX_VALUE, 50_000);
    for (Workload workload : Workload.values()) {
      Trace trace = workload.generate(8, 60_000, 5, 1);
      double[] millis =
          Stream.of(Policy.DEFAULT, Policy.GLOBAL_LRU)
              .map(policy -> new Setup(policy, 8, 64 << 20, BLOCK, PrefetcherKind.NONE, ideal, 1))
              .mapToDouble(setup -> Machine.replay(setup, trace, 30_000).serviceMillis())
              .toArray();
      assertThat(millis[0] / millis[1]).as("%s", workload).isLessThan(1.1);
    }
  }

  @Test
  void prefetchingHidesTheDiskAndFetchesNothingTwice() {
    Map<PrefetcherKind, Double> millis = new HashMap<>();
    for (PrefetcherKind kind : PrefetcherKind.values()) {
      Machine machine =
          new Machine(new Setup(Policy.DEFAULT, 1, 400 * BLOCK, BLOCK, kind, HARDWARE, 1));
      for (long at = 0; at < 1000L * BLOCK; at += BLOCK) {
        machine.advanceTo(machine.read(0, 0, 1000L * BLOCK, at, BLOCK));
      }
      assertThat(machine.tally().serverBytes()).isEqualTo(1000L * BLOCK);
      millis.put(kind, machine.tally().serviceMillis());
    }
    assertThat(millis.getOrDefault(PrefetcherKind.AAP, Double.NaN))
        .isLessThan(millis.getOrDefault(PrefetcherKind.NONE, Double.NaN) / 4);
  }
}
