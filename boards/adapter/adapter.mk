.PHONY: adapter

adapter: .venv/dev  ## Check the adapter board, and renew its order files. build/adapter gets a copy
	$(BIN)/python -m boards.adapter.order build/adapter
	cp build/adapter/*.zip build/adapter/*.csv boards/adapter/jlcpcb/
