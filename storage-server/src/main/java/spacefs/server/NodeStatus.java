package spacefs.server;

/** A node as the server sees it. An unreachable one has been fenced, or has yet to reconnect. */
public record NodeStatus(
    long id, String name, String host, int peerPort, boolean reachable, int files) {}
