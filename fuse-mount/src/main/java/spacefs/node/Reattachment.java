package spacefs.node;

import com.google.common.collect.Maps;
import com.google.common.net.HostAndPort;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.CompletableFuture;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;
import spacefs.core.Figures;
import spacefs.core.FsException;
import spacefs.log.Claim;
import spacefs.log.LoggedFile;
import spacefs.node.blocks.PooledCache;
import spacefs.rpc.Wire;
import spacefs.rpc.proto.Hello;
import spacefs.rpc.proto.Member;
import spacefs.rpc.proto.Reclaim;
import spacefs.rpc.proto.ServerMessage;
import spacefs.rpc.proto.Welcome;

/** What the node drops, claims and takes up again around each hello. */
final class Reattachment implements ServerLink.Listener {
  private static final Logger LOG = LoggerFactory.getLogger(Reattachment.class);

  private final NodeState node;
  private final Recalls recalls;
  private final Replay replay;
  private final FileLocks locks;
  private final PooledCache cache;
  private final int peerPort;

  /** What the last hello claimed. */
  private List<Reclaim> claimed = List.of();

  private long session;

  Reattachment(
      NodeState node,
      Recalls recalls,
      Replay replay,
      FileLocks locks,
      int peerPort,
      PooledCache cache) {
    this.node = node;
    this.recalls = recalls;
    this.replay = replay;
    this.locks = locks;
    this.peerPort = peerPort;
    this.cache = cache;
    synchronized (node) {
      for (LoggedFile file : node.log.recovered()) {
        Inode inode = node.inodes.obtain(file.id());
        inode.writing = new Writing(file);
        node.markDirty(inode);
      }
    }
  }

  @Override
  public void reset() {
    List<CompletableFuture<?>> steps = new ArrayList<>();
    synchronized (node) {
      node.lease.giveUp();
      for (Inode inode : node.inodes.all()) {
        inode.attributesHeld = false;
        inode.tokens.remove(Wire.WHOLE_FILE, false);
        steps.add(node.kernel.dropAll(inode));
        node.noteStalePages(inode);
        node.sizes.follow(inode);
        if (inode.directory != null) {
          inode.directory.doubtAll();
          steps.add(node.kernelNames.expire(inode, inode.directory.names.keySet()));
        }
      }
    }
    steps.forEach(step -> step.handle((done, failure) -> true).join());
    try {
      node.log.sync(); // What has left the log must stay out, since the hello gives up its tokens.
    } catch (FsException e) {
      LOG.warn("Cannot sync the log: {}", e.getMessage());
    }
  }

  @Override
  public Map<String, Long> figures() {
    return Maps.transformValues(Figures.of(node.metrics), Number::longValue);
  }

  private void membersChanged(List<Member> members) {
    node.members = members;
    Map<Long, HostAndPort> peers = new HashMap<>();
    for (Member member : members) {
      if (member.getReachable()
          && member.getPeerPort() != 0
          && member.getNode() != node.identity.id()) {
        String host = member.getHost().isEmpty() ? node.link.server.getHost() : member.getHost();
        peers.put(member.getNode(), HostAndPort.fromParts(host, member.getPeerPort()));
      }
    }
    long export = node.link.welcome().getExport();
    node.timer.execute(() -> cache.peersChanged(export, peers));
  }

  @Override
  public Hello hello() {
    Hello.Builder hello =
        Hello.newBuilder()
            .setProtocol(Wire.PROTOCOL)
            .setNewestProtocol(Wire.NEWEST_PROTOCOL)
            .setNode(node.identity.id())
            .setAttempt(node.calls.nextId())
            .setName(node.identity.hostName())
            .setPeerPort(peerPort)
            .setSession(session);
    if (session != 0 || !node.dirty.isEmpty()) {
      hello.setExport(session != 0 ? node.link.welcome().getExport() : node.log.export());
    }
    node.inodes.dropReleases();
    for (Inode inode : node.inodes.all()) {
      if (inode.lookups > 0 || inode.holds > 0) {
        hello.addInUse(Wire.ref(inode.id));
      }
    }
    for (Inode inode : node.dirty) {
      Reclaim reclaim = inode.tokens.reclaim(node.writing(inode).log);
      if (reclaim != null) {
        hello.addWrites(reclaim);
      }
    }
    claimed = hello.getWritesList();
    return hello.addAllLocks(locks.held()).build();
  }

  @Override
  public void welcomed(Welcome welcome) {
    boolean first = session == 0;
    if (first) {
      node.log.bindTo(welcome.getExport());
      node.inodes.setRoot(Wire.id(welcome.getRoot()));
      node.blocks = cache.attach(welcome.getExport(), node.link.server);
    }
    if (session != 0 && session != welcome.getSession()) {
      LOG.warn("This node was away for longer than its lease, and has been fenced and reset");
      locks.lost();
    }
    session = welcome.getSession();
    for (Reclaim reclaim : claimed) {
      Inode inode = node.inodes.obtain(Wire.id(reclaim.getFile()));
      if ((first && disown(inode, welcome)) || !inode.tokens.takeBack(reclaim, session)) {
        node.markDirty(inode);
        replay.settle(inode);
      }
    }
  }

  /**
   * An embedded server dies with its node, so no lease ran, however long both were down. What the
   * log holds must then be checked against direct changes, unless a power cut has since taken the
   * versions that would tell.
   */
  private boolean disown(Inode inode, Welcome welcome) {
    LoggedFile.Summary logged = inode.logged();
    return !node.config.servePeers()
        && logged != null
        && logged.claim().version() >= welcome.getLastPowerCut()
        && node.writing(inode).log.amend(old -> old.withClaim(new Claim(0, old.claim().version())));
  }

  @Override
  public void received(ServerMessage message) {
    switch (message.getKindCase()) {
      case RECALL -> recalls.handle(message.getRecall());
      case CHECK_LOCKS -> locks.check(message.getCheckLocks());
      case TRIM -> node.inodes.shed(message.getTrim());
      case MEMBERS -> membersChanged(message.getMembers().getMembersList());
      default -> LOG.debug("Ignoring a message of an unknown kind");
    }
  }
}
