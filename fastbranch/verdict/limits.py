"""The level of the test, and the smallest screen that is tested. The planner keeps to them too."""

LEVEL = 0.05  # of the test of induction, and of the tests that it rests on
# A Hill curve has three parameters, and the controls take one more dose.
MIN_DOSES = 4
# The first count only sets a well's level, and a fall and a regrowth take three more.
MIN_TIMES = 4
MIN_REPLICATES = 2  # the noise of wells is measured between replicates
MIN_CELLS = 10  # in a typical count; with fewer, the log of a count is far from Gaussian
