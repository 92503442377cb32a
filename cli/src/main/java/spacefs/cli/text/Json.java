package spacefs.cli.text;

import com.google.gson.GsonBuilder;
import com.google.gson.JsonObject;

/** What {@code --json} prints. */
public final class Json {
  private Json() {}

  /** Indented, and with a newline at the end. */
  public static String of(Object value) {
    return builder().setPrettyPrinting().create().toJson(value) + "\n";
  }

  public static String line(Object value) {
    return builder().create().toJson(value);
  }

  public static JsonObject fieldsOf(Object value) {
    return builder().create().toJsonTree(value).getAsJsonObject();
  }

  private static GsonBuilder builder() {
    return new GsonBuilder().serializeNulls().disableHtmlEscaping();
  }
}
