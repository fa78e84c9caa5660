.PHONY: adapter

adapter: .venv/dev  ## Check the adapter board, and write the files to order it into build/adapter
	$(BIN)/python -m boards.adapter.order build/adapter
