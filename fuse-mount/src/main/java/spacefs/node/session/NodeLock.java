package spacefs.node.session;

/**
 * The monitor that guards one export's metadata on a node: the session, the inodes, their tokens
 * and what the kernel has of them. Nobody waits for a disk, the network or the kernel while holding
 * it.
 */
public final class NodeLock {}
