package spacefs.cluster;

import com.google.common.collect.ImmutableList;
import com.google.errorprone.annotations.CanIgnoreReturnValue;
import java.util.List;

/**
 * Where a daemon runs: on loopback, or in a network namespace from {@link Network}. All hosts see
 * the same files and mounts.
 *
 * @param prefix what goes before a command to run it there
 */
public record Host(String address, List<String> prefix) {
  public static final Host LOCAL = new Host("127.0.0.1", List.of());

  public List<String> command(List<String> command) {
    return ImmutableList.<String>builder().addAll(prefix).addAll(command).build();
  }

  /** Runs a script on this host, and returns its output. */
  @CanIgnoreReturnValue
  public String bash(String script) {
    return new Shell().run(command(List.of("bash", "-ec", script)));
  }

  /** The kernel's count for this host's link, headers included. */
  public long sentBytes() {
    // The namespace's own /proc/net/dev: after the name, eight columns for what came in.
    return Long.parseLong(bash("awk '$1 == \"eth0:\" { print $10 }' /proc/self/net/dev"));
  }
}
