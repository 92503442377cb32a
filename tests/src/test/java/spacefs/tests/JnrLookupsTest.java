package spacefs.tests;

import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import com.google.common.net.HostAndPort;
import java.io.IOException;
import java.lang.reflect.InvocationTargetException;
import java.lang.reflect.Proxy;
import java.nio.ByteBuffer;
import java.nio.channels.FileChannel;
import java.nio.file.Path;
import java.nio.file.StandardOpenOption;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import org.junit.jupiter.api.Test;
import spacefs.cluster.Sandbox;
import spacefs.cluster.Shell;
import spacefs.fuse.Fusermount;
import spacefs.fuse.Mount;
import spacefs.fuse.MountOptions;
import spacefs.fuse.jnr.JnrMount;
import spacefs.node.Node;
import spacefs.node.NodeConfig;
import spacefs.rpc.InProcessTransport;
import spacefs.rpc.Transport;
import spacefs.server.ServerConfig;
import spacefs.server.StorageServer;
import spacefs.vfs.Entry;
import spacefs.vfs.FileSystem;

/**
 * The jnr-fuse binding gets no FORGET from the kernel, so it must give back every lookup itself.
 */
class JnrLookupsTest {
  private final Map<Long, Long> lookups = new ConcurrentHashMap<>();

  @Test
  void onlyOpenFilesHoldLookups() throws IOException {
    Transport transport = new InProcessTransport();
    HostAndPort address = HostAndPort.fromParts("localhost", 1);
    try (Sandbox sandbox = new Sandbox();
        StorageServer server =
            StorageServer.start(
                new ServerConfig(
                    sandbox.directory("export"),
                    sandbox.path("server"),
                    address,
                    false,
                    false,
                    Duration.ofSeconds(30)),
                transport);
        Node node =
            Node.start(
                NodeConfig.alone(
                    HostAndPort.fromParts("localhost", server.port()), sandbox.path("node")),
                transport)) {
      sandbox.failAfter(Duration.ofMinutes(1));
      Path mountPoint = sandbox.directory("mount");
      Mount mount =
          JnrMount.mount(
              counting(node.fileSystem()), mountPoint, new MountOptions("test", false, List.of()));
      try (FileChannel held =
          FileChannel.open(
              mountPoint.resolve("held"), StandardOpenOption.CREATE, StandardOpenOption.WRITE)) {
        new Shell()
            .with("AT", mountPoint)
            .bash(
                Scripts.HELPERS
                    + """
            cd "$AT"; mkdir -p a/b; echo x > a/b/f; ln a/b/f a/g; ln -s g a/s; mkfifo a/p; mv a/b c; ls -lR; cat a/s
            refused 'No such file' cat a/missing/f; refused 'not empty' rmdir a; rm -r a c held
            """);
        assertThat(held.write(ByteBuffer.allocate(9))).isEqualTo(9);
        await().untilAsserted(() -> assertThat(lookups.values()).containsExactly(1L));
      }
      await().untilAsserted(() -> assertThat(lookups).isEmpty());
      Fusermount.unmount(mountPoint, false);
      mount.ended().join();
    }
  }

  private FileSystem counting(FileSystem fs) {
    return (FileSystem)
        Proxy.newProxyInstance(
            FileSystem.class.getClassLoader(),
            new Class<?>[] {FileSystem.class},
            (proxy, method, args) -> {
              try {
                Object result = method.invoke(fs, args);
                if ((result instanceof FileSystem.Created created ? created.entry() : result)
                        instanceof Entry entry
                    && entry.inode() != 0) {
                  count(entry.inode(), 1);
                } else if (method.getName().equals("forget")) {
                  count((Long) args[0], -(Long) args[1]);
                }
                return result;
              } catch (InvocationTargetException e) {
                throw e.getCause();
              }
            });
  }

  private void count(long inode, long change) {
    lookups.merge(inode, change, (had, more) -> had + more == 0 ? null : had + more);
  }
}
