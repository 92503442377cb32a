package spacefs.bench;

/** A figure beside its bound. The figure is NaN if a contender that it needs did not run. */
record Target(String what, double measured, String bound, boolean met) {
  static Target atLeast(double least, String what, double measured) {
    return new Target(what, measured, "at least " + least, measured >= least);
  }

  static Target atMost(double most, String what, double measured) {
    return new Target(what, measured, "at most " + most, measured <= most);
  }
}
