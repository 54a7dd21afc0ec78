test_uses_nvme := test/dev/fixture.c

# The guest also runs these programs of the device suite.
$(BUILD)/test/nvme/block_tool: | $(BUILD)/test/dev/device_test $(BUILD)/test/dev/sandbox_tool
