package spacefs.log;

/**
 * The right under which writes were logged: the session that granted their tokens, and the file's
 * latest version at the time.
 */
public record Claim(long session, long version) {
  /**
   * After the session has been lost: whether nobody but {@code node} has changed the file since.
   * The node's own destage may have, without the node hearing that it did.
   */
  public boolean isUnchallenged(long node, long latestVersion, long writer, long writerSince) {
    return isUnchallenged(version, node, latestVersion, writer, writerSince);
  }

  /** The same, for a claim of which only the version is known. */
  public static boolean isUnchallenged(
      long version, long node, long latestVersion, long writer, long writerSince) {
    return latestVersion == version || (writer == node && writerSince <= version);
  }
}
