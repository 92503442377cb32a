package spacefs.cli;

import com.google.common.io.MoreFiles;
import com.google.common.io.RecursiveDeleteOption;
import com.google.common.net.HostAndPort;
import com.google.protobuf.ByteString;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.concurrent.Callable;
import picocli.CommandLine.Command;
import spacefs.cli.admin.ServerAdmin;
import spacefs.cli.control.ControlServer;
import spacefs.cli.control.LocalUser;
import spacefs.cli.control.Sockets;
import spacefs.node.Node;
import spacefs.node.NodeConfig;
import spacefs.rpc.TlsTransport;
import spacefs.rpc.Transport;
import spacefs.server.ServerConfig;
import spacefs.server.StorageServer;
import spacefs.vfs.Caller;
import spacefs.vfs.FileSystem;
import spacefs.vfs.KernelCache;

/**
 * Goes through the motions of the other commands, so that the launcher can archive the classes that
 * they load.
 */
@Command(name = "rehearse", hidden = true)
final class ClassDataTrainingRun implements Callable<Integer> {
  @Override
  public Integer call() throws IOException {
    Path scratch = Files.createTempDirectory("spacefs-rehearsal");
    try {
      Main.run("--help");
      Main.run("status", "--json", scratch.toString());
      Main.run("sync", scratch.toString());
      Main.run("mount", scratch.toString(), scratch.resolve("missing").toString());
      Main.run("keygen", scratch.resolve("key").toString());
      Logging.toFile(scratch.resolve("log"));
      serveAndRead(scratch);
    } finally {
      MoreFiles.deleteRecursively(scratch, RecursiveDeleteOption.ALLOW_INSECURE);
    }
    return 0;
  }

  private static void serveAndRead(Path scratch) throws IOException {
    Transport transport = new TlsTransport(scratch.resolve("key"));
    Path export = Files.createDirectory(scratch.resolve("export"));
    Files.writeString(export.resolve("file"), "text");
    ServerConfig serving =
        new ServerConfig(
            export,
            scratch.resolve("server"),
            HostAndPort.fromParts("127.0.0.1", 0),
            false,
            false,
            ServeCommand.DEFAULT_LEASE);
    try (StorageServer server = StorageServer.start(serving, transport);
        ControlServer control = new ControlServer()) {
      HostAndPort address = HostAndPort.fromParts("127.0.0.1", server.port());
      new ServerAdmin(server, serving, address, null).register(control);
      control.listen(Sockets.ofThisServer());
      try (Node node = Node.start(NodeConfig.alone(address, scratch.resolve("node")), transport)) {
        FileSystem fs = node.fileSystem();
        Caller self = new Caller.Plain(LocalUser.SELF, 0, 0);
        fs.attach(KernelCache.NONE);
        long inode = fs.lookup(self, FileSystem.ROOT, ByteString.copyFromUtf8("file")).inode();
        fs.read(self, inode, FileSystem.NO_HANDLE, 0, ByteBuffer.allocateDirect(4096), false);
        Main.run("status", export.toString());
      }
    }
  }
}
