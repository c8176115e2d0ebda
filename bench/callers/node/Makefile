# The library and its peer are both installed for the tests of the library.

.PHONY: all
all:
	$(MAKE) -C ../../../sdk/node driver
