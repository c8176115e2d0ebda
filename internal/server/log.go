package server

import (
	"io"
	"log/slog"
	"os"
	"strconv"
	"strings"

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
// cannot block either. gRPC's own variables still say how much it prints.
func CaptureLibraryLogs(log *slog.Logger) {
	slog.SetDefault(log)
	to := func(level slog.Level) io.Writer { return slog.NewLogLogger(log.Handler(), level).Writer() }
	// gRPC also writes each line to the writers of the lower levels, so only one is set.
	infos, warnings, errs := io.Discard, io.Discard, io.Discard
	switch strings.ToLower(os.Getenv("GRPC_GO_LOG_SEVERITY_LEVEL")) {
	case "info":
		infos = to(slog.LevelInfo)
	case "warning":
		warnings = to(slog.LevelWarn)
	default:
		errs = to(slog.LevelError)
	}
	verbosity, _ := strconv.Atoi(os.Getenv("GRPC_GO_LOG_VERBOSITY_LEVEL"))
	grpclog.SetLoggerV2(grpclog.NewLoggerV2WithVerbosity(infos, warnings, errs, verbosity))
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
