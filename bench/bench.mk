# `make bench` runs everything and rewrites docs/performance.md. With ARGS it runs `bench/run ARGS` instead.

BENCH_WORKLOAD := $(BUILD)/bench-workload

.PHONY: bench
bench: ## measure beside the peers and rewrite docs/performance.md, as root (ARGS=--help for less)
	@test/packages build bench
	@$(MAKE) -s --no-print-directory -j$$(nproc) all $(BENCH_WORKLOAD)
	@$(if $(filter 0,$(shell id -u)),,sudo) bench/run --programs $(BUILD) $(or $(ARGS),--publish)

$(BENCH_WORKLOAD): $(call objects,bench/workload) $(addprefix $(BUILD)/obj/test/support/,process.o status.o) $(LIB_BASE)
	$(LINK) -lleveldb -lsqlite3 -lm
