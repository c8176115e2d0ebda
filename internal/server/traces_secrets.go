package server

import (
	"cmp"
	"context"
	"log/slog"
	"net/url"
	"regexp"
	"slices"
	"strings"
)

var headerName = regexp.MustCompile(`^\s*[\w.-]+\s*=`)

// exportSecrets returns the parts of the exporter's settings that may be credentials: the words
// of its headers' values, and of the user and the query in its endpoint. The longest come first.
func exportSecrets() (secrets []string) {
	var values []string
	for _, prefix := range []string{"OTEL_EXPORTER_OTLP_", "OTEL_EXPORTER_OTLP_TRACES_"} {
		headers, endpoint := otelVariable(prefix+"HEADERS"), otelVariable(prefix+"ENDPOINT")
		_, query, _ := strings.Cut(endpoint, "?")
		for _, entry := range slices.Concat(strings.Split(headers, ","), strings.Split(query, "&")) {
			// An entry that is not NAME=VALUE may be all secret. So may one whose = is padding.
			if value := headerName.ReplaceAllString(entry, ""); strings.Trim(value, "= ") != "" {
				entry = value
			}
			values = append(values, entry)
		}
		if at := strings.LastIndex(endpoint, "@"); at >= 0 {
			_, user, _ := strings.Cut(endpoint[:at], "://")
			values = append(values, strings.Split(cmp.Or(user, endpoint[:at]), ":")...)
		}
	}
	for _, value := range values {
		unescaped, _ := url.PathUnescape(value)
		for word := range strings.FieldsSeq(value + " " + unescaped) {
			if word = strings.Trim(word, `="'`); len(word) >= 4 && word != "Bearer" && word != "Basic" {
				secrets = append(secrets, word)
			}
		}
	}
	slices.SortFunc(secrets, func(a, b string) int { return len(b) - len(a) })
	return secrets
}

// A hidingHandler removes secrets from the values that it logs. The SDK quotes settings
// that it cannot parse, and a collector may quote a token in its refusal.
type hidingHandler struct {
	slog.Handler
	secrets []string
}

func (h hidingHandler) Handle(ctx context.Context, record slog.Record) error {
	hidden := slog.NewRecord(record.Time, record.Level, record.Message, record.PC)
	record.Attrs(func(attr slog.Attr) bool {
		text := attr.Value.String()
		for _, secret := range h.secrets {
			text = strings.ReplaceAll(text, secret, "(hidden)")
		}
		hidden.AddAttrs(slog.String(attr.Key, text))
		return true
	})
	return h.Handler.Handle(ctx, hidden)
}

func (h hidingHandler) WithAttrs(attrs []slog.Attr) slog.Handler {
	return hidingHandler{h.Handler.WithAttrs(attrs), h.secrets}
}

// tracingLog returns the logger for all that concerns the exporter.
func tracingLog(log *slog.Logger) *slog.Logger {
	return slog.New(hidingHandler{log.Handler(), exportSecrets()})
}
