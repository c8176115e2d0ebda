# Runs the same faults under each client, and writes the results into docs/client-faults.md.

.PHONY: run drivers

run: drivers
	go test -pgo=off -count=1 -v -run TestCompare . -page ../../docs/client-faults.md

drivers: peers/.venv/installed peers/node_modules
	$(MAKE) -C ../../sdk/python driver
	$(MAKE) -C ../../sdk/node driver
	$(MAKE) -C ../../sdk/java driver
	$(MAKE) -C ../callers/java

peers/.venv/installed: peers/requirements.txt
	python3 -m venv peers/.venv
	peers/.venv/bin/pip install -q -r $<
	touch $@

peers/node_modules: peers/package.json
	cd peers && npm install --no-audit --no-fund --loglevel=error
	touch $@
