package spacefs.cli.daemon;

import java.io.IOException;
import org.slf4j.LoggerFactory;

/** The service manager, if one started this process. */
public final class Systemd {
  private Systemd() {}

  /** Lets what waits for the service go on. Java has no Unix datagram socket to say it itself. */
  public static void notifyReady() {
    if (System.getenv("NOTIFY_SOCKET") != null) {
      try {
        new ProcessBuilder("systemd-notify", "--ready").inheritIO().start().onExit().join();
      } catch (IOException e) {
        LoggerFactory.getLogger(Systemd.class)
            .warn("Cannot tell systemd that the server is up: {}", e.getMessage());
      }
    }
  }
}
