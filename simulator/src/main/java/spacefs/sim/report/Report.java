package spacefs.sim.report;

import java.util.List;

/**
 * The outcome of a study.
 *
 * @param rows every run, for programs
 * @param figures views of them, for people
 */
public record Report(String name, List<Row> rows, List<Figure> figures) {}
