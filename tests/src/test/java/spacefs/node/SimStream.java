package spacefs.node;

import spacefs.rpc.proto.NodeMessage;
import spacefs.rpc.proto.ServerMessage;

/** A control stream: ordered each way, and once it has lost a message it delivers no more. */
final class SimStream {
  final SimNode node;
  private final SimWorld world;
  private long toServerAt;
  private long toNodeAt;
  private boolean broken;

  SimStream(SimWorld world, SimNode node) {
    this.world = world;
    this.node = node;
  }

  void sever() {
    broken = true;
  }

  void toServer(NodeMessage.Builder message) {
    NodeMessage built = message.build();
    broken |= node.isCutOff();
    if (!broken) {
      toServerAt = Math.max(toServerAt, world.now + world.latency());
      int life = world.server.life;
      world.at(toServerAt, () -> world.server.receive(life, this, built));
    }
  }

  void toNode(ServerMessage.Builder message) {
    ServerMessage built = message.build();
    broken |= node.isCutOff();
    if (!broken) {
      toNodeAt = Math.max(toNodeAt, world.now + world.latency());
      world.at(toNodeAt, () -> node.receive(this, built));
    }
  }
}
