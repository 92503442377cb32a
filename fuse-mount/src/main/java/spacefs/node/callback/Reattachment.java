package spacefs.node.callback;

import com.google.common.collect.Maps;
import com.google.common.net.HostAndPort;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.CompletableFuture;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;
import spacefs.core.Errno;
import spacefs.core.Figures;
import spacefs.core.FsException;
import spacefs.log.Claim;
import spacefs.log.LoggedFile;
import spacefs.node.inode.Directory;
import spacefs.node.inode.FileTables;
import spacefs.node.inode.Inode;
import spacefs.node.kernelcache.KernelCaches;
import spacefs.node.ops.FileLocks;
import spacefs.node.session.NodeLock;
import spacefs.node.session.ServerLink;
import spacefs.node.session.Session;
import spacefs.node.writeback.Replay;
import spacefs.rpc.Wire;
import spacefs.rpc.proto.Hello;
import spacefs.rpc.proto.Member;
import spacefs.rpc.proto.Reclaim;
import spacefs.rpc.proto.Request;
import spacefs.rpc.proto.ServerMessage;
import spacefs.rpc.proto.Welcome;

/** What the node drops, claims and takes up again around each hello. */
public final class Reattachment implements ServerLink.Listener {
  private static final Logger LOG = LoggerFactory.getLogger(Reattachment.class);
  private static final long NO_SESSION = 0;

  private final NodeLock lock;
  private final Session session;
  private final FileTables files;
  private final KernelCaches kernel;
  private final Recalls recalls;
  private final Replay replay;
  private final FileLocks locks;
  private final PeerCache cache;
  private volatile List<Member> members = List.of();

  /** What the last hello claimed. */
  private volatile List<Reclaim> claimed = List.of();

  /** Zero until the first welcome. */
  private volatile long sessionId;

  public Reattachment(
      Session session,
      FileTables files,
      KernelCaches kernel,
      Recalls recalls,
      Replay replay,
      FileLocks locks,
      PeerCache cache) {
    lock = session.lock();
    this.session = session;
    this.files = files;
    this.kernel = kernel;
    this.recalls = recalls;
    this.replay = replay;
    this.locks = locks;
    this.cache = cache;
  }

  public List<Member> members() {
    return members;
  }

  @Override
  public void reset() {
    List<CompletableFuture<?>> steps = new ArrayList<>();
    synchronized (lock) {
      for (Inode inode : files.inodes().all()) {
        if (inode.isEvicted()) {
          continue;
        }
        inode.endDelegation();
        inode.registered(0); // The hello tells the server of it.
        files.inodes().uncover(inode);
        inode.giveUpAttributeToken();
        inode.tokens().remove(Wire.WHOLE_FILE, false);
        steps.add(kernel.inodes().dropAll(inode));
        kernel.inodes().noteStalePages(inode);
        kernel.sizes().follow(inode);
        Directory directory = inode.cachedDirectory();
        if (directory != null) {
          directory.invalidateAll();
          steps.add(kernel.names().expire(inode, directory.names()));
        }
      }
    }
    steps.forEach(session.scheduler()::join);
    try {
      // What has left the log must stay out, since the hello gives up its tokens.
      files.log().sync();
    } catch (FsException e) {
      LOG.warn("Cannot sync the log: {}", e.getMessage());
    }
  }

  @Override
  public Map<String, Long> metrics() {
    return Maps.transformValues(Figures.of(session.metrics()), Number::longValue);
  }

  private void membersChanged(List<Member> now) {
    members = now;
    long export = session.welcome().getExport();
    session
        .scheduler()
        .schedule(
            0,
            () -> {
              try {
                cache.peersChanged(export, peersAmong(now));
              } catch (IllegalArgumentException e) {
                // What another node says of itself must not stop this one.
                LOG.warn(
                    "A peer's address cannot be used, so more reads go to the server: {}",
                    e.getMessage());
              }
            });
  }

  private Map<Long, HostAndPort> peersAmong(List<Member> cluster) {
    Map<Long, HostAndPort> peers = new HashMap<>();
    for (Member member : cluster) {
      if (member.getReachable()
          && member.getPeerPort() != 0
          && member.getNode() != session.nodeId()) {
        String host =
            member.getHost().isEmpty() ? session.options().server().getHost() : member.getHost();
        peers.put(member.getNode(), HostAndPort.fromParts(host, member.getPeerPort()));
      }
    }
    return peers;
  }

  @Override
  public Hello hello() {
    Hello.Builder hello =
        Hello.newBuilder()
            .setProtocol(Wire.PROTOCOL)
            .setNewestProtocol(Wire.NEWEST_PROTOCOL)
            .setNode(session.nodeId())
            .setAttempt(session.rpcs().nextId())
            .setName(session.identity().hostName())
            .setPeerPort(cache.peerPort())
            .setSession(sessionId);
    if (sessionId != 0 || files.dirty().count() > 0 || files.changes().count() > 0) {
      hello.setExport(sessionId != 0 ? session.welcome().getExport() : files.log().export());
    }
    files.inodes().dropReleases();
    for (Inode inode : files.inodes().all()) {
      if (inode.isInKernel() || inode.isHeld()) {
        hello.addInUse(Wire.ref(inode.id()));
      }
    }
    for (Inode inode : files.dirty().all().keySet()) {
      Reclaim reclaim = inode.tokens().reclaim(files.dirty().stateOf(inode).log());
      if (reclaim != null) {
        hello.addWrites(reclaim);
      }
    }
    claimed = List.copyOf(hello.getWritesList());
    return hello.addAllWrites(files.changes().reclaims()).addAllLocks(locks.held()).build();
  }

  @Override
  public void prepare(Welcome welcome) {
    if (sessionId == 0) {
      files.log().bindTo(welcome.getExport());
      cache.attach(welcome.getExport());
      if (session.options().embedded()) {
        files.dirty().all().values().forEach(state -> disown(state.log(), welcome));
      }
    }
  }

  @Override
  public void welcomed(Welcome welcome, long lastHeardAt) {
    if (lastHeardAt != 0) {
      session.unsynced().serverLostPower(lastHeardAt);
    }
    if (sessionId == 0) {
      files.inodes().setRoot(welcome.getExport(), Wire.id(welcome.getRoot()));
    } else if (sessionId != welcome.getSession()) {
      LOG.warn("This node was away for longer than its lease, and has been fenced and reset");
      locks.lost();
    }
    sessionId = welcome.getSession();
    files.changes().reconnected(welcome.getLastChange());
    session.rpcs().fail(Request.Builder::hasChanges, new FsException(Errno.ENOTCONN));
    for (Reclaim reclaim : claimed) {
      Inode inode = files.inodes().obtain(Wire.id(reclaim.getFile()));
      LoggedFile.Summary logged = inode.logged();
      boolean disowned = logged != null && logged.claim().session() == NO_SESSION;
      if (disowned || !inode.tokens().takeBack(reclaim, sessionId)) {
        files.dirty().add(inode);
        replay.reconcile(inode);
      }
    }
    session.rpcs().resend();
  }

  /**
   * An embedded server dies with its node, so no lease ran, however long both were down. What the
   * log holds must then be checked against direct changes, unless a power cut has since taken the
   * versions that would tell.
   */
  private static void disown(LoggedFile log, Welcome welcome) {
    LoggedFile.Summary logged = log.summary();
    if (logged != null && logged.claim().version() >= welcome.getLastPowerCut()) {
      log.amend(old -> old.withClaim(new Claim(NO_SESSION, old.claim().version())));
    }
  }

  @Override
  public void received(ServerMessage message) {
    switch (message.getKindCase()) {
      case RECALL -> recalls.handle(message.getRecall());
      case SPLIT -> files.listed().split(message.getSplit());
      case CHECK_LOCKS -> locks.check(message.getCheckLocks());
      case REPLY -> {
        session.rpcs().receive(message.getReply());
        files.inodes().trim(kernel.names());
      }
      case TRIM -> files.inodes().shrink(message.getTrim(), kernel.names());
      case MEMBERS -> membersChanged(message.getMembers().getMembersList());
      default -> LOG.debug("Ignoring a message of an unknown kind");
    }
  }
}
