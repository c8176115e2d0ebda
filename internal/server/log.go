package server

import (
	"io"
	"log/slog"

	"github.com/slotgate/slotgate/internal/terminal"
)

// NewLogger returns a logger in the format "text" or "json". Any other format
// means text on a terminal and JSON elsewhere.
func NewLogger(w io.Writer, format string, level slog.Level) *slog.Logger {
	options := &slog.HandlerOptions{Level: level, ReplaceAttr: formatAttr}
	if format == "text" || format != "json" && terminal.Is(w) {
		return slog.New(slog.NewTextHandler(w, options))
	}
	return slog.New(slog.NewJSONHandler(w, options))
}

// formatAttr drops empty attributes, and writes a duration as text such as 1.5s.
func formatAttr(_ []string, attr slog.Attr) slog.Attr {
	switch kind := attr.Value.Kind(); {
	case kind == slog.KindString && attr.Value.String() == "":
		return slog.Attr{}
	case kind == slog.KindDuration:
		return slog.String(attr.Key, attr.Value.String())
	}
	return attr
}
