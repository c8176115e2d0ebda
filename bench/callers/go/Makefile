.PHONY: all
all:
	go build -tags "$(TAGS)" -o run .
