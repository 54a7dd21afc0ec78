test_uses_nvme := test/dev/fixture.c

# The guest also runs these programs of other areas.
guest_programs := dev/device_test dev/sandbox_tool $(patsubst test/%.c,%,$(wildcard test/posix/*_test.c))
$(BUILD)/test/nvme/block_tool: | $(addprefix $(BUILD)/test/,$(guest_programs))
