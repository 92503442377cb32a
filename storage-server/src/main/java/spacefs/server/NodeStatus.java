package spacefs.server;

import java.util.Map;

/**
 * A node as the server sees it. An unreachable one has been fenced, or has yet to reconnect. Its
 * figures are its metrics as of its last renewal.
 */
public record NodeStatus(
    long id,
    String name,
    String host,
    int peerPort,
    boolean reachable,
    int files,
    Map<String, Long> figures) {}
