package conformance_test

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"os"
	"strings"
	"sync"
	"time"

	"go.opentelemetry.io/otel/propagation"
	"google.golang.org/genproto/googleapis/rpc/code"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	slotgate "github.com/slotgate/slotgate/client"
)

// goDriverArgument makes the test binary act as the driver of the Go client.
const goDriverArgument = "go-driver"

type goDriver struct {
	mu      sync.Mutex // guards the fields below, and standard output
	clients map[string]goClient
	cancels map[int]context.CancelFunc
}

type goClient struct {
	*slotgate.Client
	timeout time.Duration
	loaders *loaders
}

func runGoDriver() {
	net.DefaultResolver = hostsResolver(os.Getenv("HOSTS_FILE"))
	d := &goDriver{clients: map[string]goClient{}, cancels: map[int]context.CancelFunc{}}
	for input := json.NewDecoder(os.Stdin); ; {
		var calls []call
		if input.Decode(&calls) != nil {
			return
		}
		for _, c := range calls {
			go d.run(c)
		}
	}
}

func (d *goDriver) run(c call) {
	result, err := d.perform(c)
	o := outcome{ID: c.ID}
	if e, ok := errors.AsType[*slotgate.Error](err); ok {
		o.Error = &callError{code.Code(e.Code).String(), reasonName(e.Reason), e.Message, e.Reply}
	} else if err != nil {
		o.Error = &callError{Code: "LOADER", Message: err.Error()}
	} else {
		o.Result = toJSON(result)
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	delete(d.cancels, c.ID)
	fmt.Printf("%s\n", toJSON(o))
}

func (d *goDriver) perform(c call) (any, error) {
	d.mu.Lock()
	cache, cancelOther := d.clients[c.Client], d.cancels[c.Call]
	ctx, cancel := context.WithTimeout(context.Background(), cache.timeout)
	d.cancels[c.ID] = cancel
	d.mu.Unlock()
	defer cancel()

	switch c.Op {
	case "open":
		return nil, d.open(c)
	case "close":
		return nil, cache.Close()
	case "cancel":
		cancelOther()
		return true, nil
	}
	headers := propagation.MapCarrier{"traceparent": c.Traceparent, "tracestate": c.Tracestate}
	return cache.perform(propagation.TraceContext{}.Extract(ctx, headers), c)
}

func (d *goDriver) open(c call) error {
	options := []slotgate.Option{slotgate.WithToken(c.Token), slotgate.WithLocalCache(int64(c.LocalCache)), slotgate.WithFailOpen(c.FailOpen)}
	options = append(options, only(c.NoLeases, slotgate.WithoutLeases())...)
	if c.TokenFile != "" {
		options = append(options, slotgate.WithTokenFile(c.TokenFile))
	}
	if c.CAFile != "" {
		pem, err := os.ReadFile(c.CAFile)
		if err != nil {
			return err
		}
		config := &tls.Config{RootCAs: x509.NewCertPool()}
		config.RootCAs.AppendCertsFromPEM(pem)
		if c.CertFile != "" {
			config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
				cert, err := tls.LoadX509KeyPair(c.CertFile, c.KeyFile)
				return &cert, err
			}
		}
		options = append(options, slotgate.WithTLS(config))
	}
	cache, err := slotgate.New(c.Target, options...)
	d.mu.Lock()
	defer d.mu.Unlock()
	d.clients[c.Client] = goClient{cache, milliseconds(c.TimeoutMs), &loaders{finish: make(chan struct{})}}
	return err
}

func reasonName(reason cachev1.Reason) string {
	if reason == cachev1.Reason_REASON_UNSPECIFIED {
		return ""
	}
	return strings.TrimPrefix(reason.String(), "REASON_")
}

func milliseconds(n int) time.Duration { return time.Duration(n) * time.Millisecond }
