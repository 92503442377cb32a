package spacefs.tests;

import static com.tngtech.archunit.lang.syntax.ArchRuleDefinition.noClasses;

import com.tngtech.archunit.core.domain.JavaClasses;
import com.tngtech.archunit.core.importer.ClassFileImporter;
import com.tngtech.archunit.core.importer.ImportOption;
import java.util.List;
import org.junit.jupiter.api.Test;

/** The layers that Maven's modules do not already hold. */
class ArchitectureTest {
  private static final JavaClasses CLASSES =
      new ClassFileImporter()
          .withImportOption(new ImportOption.DoNotIncludeTests())
          .importPackages("spacefs");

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
    keepApart("spacefs.node..", "spacefs.fuse..", "jnr..", "ru.serce..");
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
