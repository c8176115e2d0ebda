package serviceaccount

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/slotgate/slotgate/internal/configfile"
)

// Every service account may read these. The first names a URL for the second, which is not
// used: a pod often cannot reach it.
const (
	discoveryPath = "/.well-known/openid-configuration"
	keysPath      = "/openid/v1/jwks"
)

const (
	fetchTimeout     = 5 * time.Second
	maxDocumentBytes = 1 << 20
)

// fetchKeys asks the API server for its issuer and its keys.
func (c *Config) fetchKeys(ctx context.Context) (*keySet, error) {
	ctx, cancel := context.WithTimeout(ctx, fetchTimeout)
	defer cancel()
	api, err := c.newAPIClient()
	if err != nil {
		return nil, err
	}
	defer api.http.CloseIdleConnections()
	var document struct {
		Issuer string            `json:"issuer"`
		Keys   []json.RawMessage `json:"keys"`
	}
	for _, path := range []string{discoveryPath, keysPath} { // Each fills in its own field.
		body, err := api.get(ctx, c.APIServer+path)
		if err != nil {
			return nil, err
		}
		if err := json.Unmarshal(body, &document); err != nil {
			return nil, fmt.Errorf("%s: %w", path, err)
		}
	}
	keys := &keySet{issuer: document.Issuer, byID: map[string]jose.JSONWebKey{}, replaced: make(chan struct{})}
	for _, text := range document.Keys {
		var key jose.JSONWebKey
		if key.UnmarshalJSON(text) == nil && key.IsPublic() { // A key of a new kind must not cost the others.
			keys.byID[key.KeyID], keys.source = key, keys.source+string(text)
		}
	}
	if keys.issuer == "" || len(keys.byID) == 0 {
		return nil, errors.New("the API server names no issuer, or no usable key")
	}
	return keys, nil
}

type apiClient struct {
	http  *http.Client
	token string
}

// newAPIClient reads the server's own credentials, which the kubelet renews.
func (c *Config) newAPIClient() (apiClient, error) {
	token, err := configfile.ReadSecret(filepath.Join(c.CredentialsDir, "token"))
	if err != nil {
		return apiClient{}, fmt.Errorf("the server's own token (--kubernetes-credentials-dir): %w", err)
	}
	path, roots := filepath.Join(c.CredentialsDir, "ca.crt"), x509.NewCertPool()
	authorities, err := os.ReadFile(path)
	if err != nil {
		return apiClient{}, err
	}
	if !roots.AppendCertsFromPEM(authorities) {
		return apiClient{}, fmt.Errorf("%s holds no certificate", path)
	}
	transport := &http.Transport{TLSClientConfig: &tls.Config{RootCAs: roots}}
	return apiClient{&http.Client{Transport: transport}, strings.TrimSpace(token)}, nil
}

func (api apiClient) get(ctx context.Context, url string) ([]byte, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return nil, err
	}
	request.Header.Set("Authorization", "Bearer "+api.token)
	response, err := api.http.Do(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("%s answers %s", url, response.Status)
	}
	return io.ReadAll(io.LimitReader(response.Body, maxDocumentBytes))
}
