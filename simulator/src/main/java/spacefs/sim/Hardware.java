package spacefs.sim;

/**
 * What a simulated cluster is made of. Every node and the server has one full-duplex link.
 *
 * @param latencyNanos one way, between any two machines
 * @param diskDepth how many accesses the server's disk overlaps
 * @param searchNanos what a read costs on its own node
 */
public record Hardware(
    double linkBytesPerSecond,
    long latencyNanos,
    double diskBytesPerSecond,
    long diskAccessNanos,
    int diskDepth,
    long searchNanos) {
  public static final double GIGABIT = 125e6;
}
