package spacefs.node;

import java.time.Duration;
import java.util.List;
import spacefs.rpc.proto.Member;

/**
 * How a node is doing.
 *
 * @param oldestEntry the age of the oldest logged write; zero if there is none
 * @param errors why writes are not reaching the server, each as a sentence
 */
public record NodeHealth(
    boolean connected,
    long logBytes,
    Duration oldestEntry,
    List<String> errors,
    List<String> warnings,
    List<Member> members) {}
