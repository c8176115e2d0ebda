package server

import (
	"io"
	"log/slog"
	"os"

	"google.golang.org/grpc/grpclog"

	"github.com/slotgate/slotgate/internal/terminal"
)

// NewLogger returns a logger in the format "text" or "json". Any other format
// means text on a terminal and JSON elsewhere.
func NewLogger(w *LogOutput, format string, level slog.Level) *slog.Logger {
	options := &slog.HandlerOptions{Level: level, ReplaceAttr: formatAttr}
	if format == "text" || format != "json" && terminal.Is(w.to) {
		return slog.New(slog.NewTextHandler(w, options))
	}
	return slog.New(slog.NewJSONHandler(w, options))
}

// CaptureLibraryLogs sends what gRPC and the standard library print to log, so that it
// cannot block either. gRPC keeps its own logger if its variable asks for more than errors.
func CaptureLibraryLogs(log *slog.Logger) {
	slog.SetDefault(log)
	if os.Getenv("GRPC_GO_LOG_SEVERITY_LEVEL") == "" {
		grpclog.SetLoggerV2(grpclog.NewLoggerV2(io.Discard, io.Discard, slog.NewLogLogger(log.Handler(), slog.LevelError).Writer()))
	}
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
