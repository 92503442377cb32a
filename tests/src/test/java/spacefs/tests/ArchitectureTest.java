package spacefs.tests;

import static com.tngtech.archunit.base.DescribedPredicate.describe;
import static com.tngtech.archunit.core.domain.JavaClass.Predicates.resideInAPackage;
import static com.tngtech.archunit.core.domain.JavaClass.Predicates.resideInAnyPackage;
import static com.tngtech.archunit.core.domain.JavaClass.Predicates.resideOutsideOfPackage;
import static com.tngtech.archunit.lang.syntax.ArchRuleDefinition.noClasses;
import static java.util.function.Predicate.not;
import static java.util.stream.Collectors.toSet;
import static org.assertj.core.api.Assertions.assertThat;

import com.google.common.collect.HashMultimap;
import com.google.common.collect.Lists;
import com.google.common.collect.SetMultimap;
import com.google.common.collect.Sets;
import com.google.common.graph.GraphBuilder;
import com.google.common.graph.Graphs;
import com.google.common.graph.MutableGraph;
import com.tngtech.archunit.base.DescribedPredicate;
import com.tngtech.archunit.core.domain.JavaClass;
import com.tngtech.archunit.core.domain.JavaClasses;
import com.tngtech.archunit.core.importer.ClassFileImporter;
import com.tngtech.archunit.core.importer.ImportOption;
import java.util.ArrayList;
import java.util.List;
import java.util.Set;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;

/** The layers that Maven's modules do not already hold. */
class ArchitectureTest {
  private static final JavaClasses CLASSES =
      new ClassFileImporter()
          .withImportOption(new ImportOption.DoNotIncludeTests())
          .importPackages("spacefs");

  /** The code of the node, the server, the protocol and the command that is not generated. */
  private static final DescribedPredicate<JavaClass> CORE =
      resideInAnyPackage(
              "spacefs.node..",
              "spacefs.fuse..",
              "spacefs.vfs..",
              "spacefs.memory..",
              "spacefs.libc..",
              "spacefs.server..",
              "spacefs.rpc..",
              "spacefs.cli..")
          .and(resideOutsideOfPackage("spacefs.rpc.proto"));

  @Test
  void theBindingsKnowOnlyTheFileSystemInterface() {
    keepApart(
        "spacefs.fuse..",
        "spacefs.node..",
        "spacefs.log..",
        "spacefs.cache..",
        "spacefs.rpc..",
        "io.grpc..");
    keepApart("spacefs.fuse.kernel..", "spacefs.fuse.jnr..", "ru.serce..");
    keepApart("spacefs.fuse.jnr..", "spacefs.fuse.kernel..");
  }

  @Test
  void theNodeKnowsNoBinding() {
    keepApart("spacefs.node..", "spacefs.fuse..", "spacefs.libc..", "jnr..", "ru.serce..");
    keepApart("spacefs.vfs..", "spacefs.fuse..", "spacefs.node..", "spacefs.rpc..");
  }

  @Test
  void policiesAndTokenTablesDoNoIo() {
    for (String pure : List.of("spacefs.prefetch..", "spacefs.server.tokens..")) {
      keepApart(pure, "java.net..", "java.nio.file..", "java.nio.channels..", "io.grpc..", "jnr..");
    }
  }

  @Test
  void onlyTheCommandLinePrintsOrExits() {
    noClasses()
        .that()
        .resideOutsideOfPackages("spacefs.cli..", "spacefs.bench..", "spacefs.cluster..")
        .should()
        .accessField(System.class, "out")
        .orShould()
        .accessField(System.class, "err")
        .orShould()
        .callMethod(System.class, "exit", int.class)
        .check(CLASSES);
  }

  @Test
  void theNodesPackagesDependOneWay() {
    oneWay(
        "spacefs.node",
        "session < inode < coherence < writeback, kernelcache < ops < callback < .");
    keepApart("spacefs.node.union", "spacefs.node", "spacefs.node.blocks..");
    for (String part :
        List.of("session", "inode", "coherence", "writeback", "kernelcache", "ops", "callback")) {
      keepApart("spacefs.node.union", "spacefs.node." + part);
      keepApart("spacefs.node." + part, "spacefs.node.union", "spacefs.node.blocks.*");
      keepApart("spacefs.node.blocks..", "spacefs.node." + part, "spacefs.node");
    }
  }

  @Test
  void thePooledCachesPackagesDependOneWay() {
    oneWay("spacefs.node.blocks", "memory < peer < fetch < admin");
    useOnly("spacefs.node.blocks.*", "spacefs.node.blocks", "BlockReader", "CacheConfig");
  }

  @Test
  void theServersPackagesDependOneWay() {
    oneWay(
        "spacefs.server",
        "posix < export, tokens < session < coherence < namespace, data < dispatch, blocks < .");
  }

  @Test
  void theProtocolsPackagesDependOneWay() {
    oneWay("spacefs.rpc", "wire, tls < fetch");
    useOnly("spacefs.rpc.wire", "spacefs.rpc", "Line");
    useOnly("spacefs.rpc.tls", "spacefs.rpc", "Line");
    useOnly("spacefs.rpc.fetch", "spacefs.rpc", "Line", "Transport");
    keepApart("spacefs.rpc", "spacefs.rpc.wire", "spacefs.rpc.fetch");
  }

  @Test
  void atMostFourClassesDependOnEachOtherInACircle() {
    MutableGraph<String> uses = GraphBuilder.directed().allowsSelfLoops(true).build();
    for (JavaClass user : CLASSES.that(CORE)) {
      user.getDirectDependenciesFromSelf()
          .forEach(use -> uses.putEdge(topLevelName(user), topLevelName(use.getTargetClass())));
    }
    for (String name : uses.nodes()) {
      Set<String> circle =
          Sets.intersection(
              Graphs.reachableNodes(uses, name),
              Graphs.reachableNodes(Graphs.transpose(uses), name));
      assertThat(circle).hasSizeLessThanOrEqualTo(4);
    }
  }

  @Test
  void aPackageHasADescriptionAndAtMost22Files() {
    SetMultimap<String, String> files = HashMultimap.create();
    CLASSES.that(CORE).forEach(type -> files.put(type.getPackageName(), topLevelName(type)));
    for (String name : files.keySet()) {
      assertThat(files.get(name)).contains(name + ".package-info").hasSizeLessThanOrEqualTo(22);
    }
  }

  /**
   * Lets each package under {@code parent} use only those before the {@code <} to its left. A dot
   * stands for the parent itself.
   */
  private static void oneWay(String parent, String order) {
    List<String> notBelow = new ArrayList<>();
    for (String layer : Lists.reverse(List.of(order.split(" < ")))) {
      List<String> names =
          Stream.of(layer.split(", "))
              .map(name -> name.equals(".") ? parent : parent + "." + name)
              .toList();
      notBelow.addAll(names);
      for (String name : names) {
        keepApart(name, notBelow.stream().filter(not(name::equals)).toArray(String[]::new));
      }
    }
  }

  /** Of the classes in the package {@code used}, {@code layer} may use only the named ones. */
  private static void useOnly(String layer, String used, String... names) {
    Set<String> allowed = Stream.of(names).map(name -> used + "." + name).collect(toSet());
    noClasses()
        .that()
        .resideInAPackage(layer)
        .should()
        .dependOnClassesThat(
            resideInAPackage(used)
                .and(describe("are not " + allowed, type -> !allowed.contains(topLevelName(type)))))
        .check(CLASSES);
  }

  private static String topLevelName(JavaClass type) {
    return type.getBaseComponentType().getName().replaceFirst("\\$.*", "");
  }

  private static void keepApart(String layer, String... forbidden) {
    noClasses()
        .that()
        .resideInAPackage(layer)
        .should()
        .dependOnClassesThat()
        .resideInAnyPackage(forbidden)
        .check(CLASSES);
  }
}
