package spacefs.cli.cache;

import static org.assertj.core.api.Assertions.assertThat;

import com.google.protobuf.ByteString;
import java.util.Map;
import org.junit.jupiter.api.Test;
import spacefs.core.BlockVersions;
import spacefs.core.FileId;
import spacefs.core.FileView;

class FileCallTest {
  @Test
  void hardLinksAreOneFileButTheSameIdOnTwoServersIsTwo() {
    Map<ByteString, FileView> named =
        Map.of(
            ByteString.copyFromUtf8("one/f"),
            onExport(1),
            ByteString.copyFromUtf8("one/link"),
            onExport(1),
            ByteString.copyFromUtf8("two/f"),
            onExport(2));

    assertThat(FileCall.distinct(named))
        .extracting(FileView::export)
        .containsExactlyInAnyOrder(1L, 2L);
  }

  private static FileView onExport(long export) {
    return new FileView(export, new FileId(12, 0), 1, BlockVersions.all(1));
  }
}
