package nodesync

import (
	"bytes"
	"compress/flate"
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/hmac"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"

	"github.com/fxamacker/cbor/v2"

	"github.com/mqttguard/mqttguard/internal/bridge"
	"github.com/mqttguard/mqttguard/internal/nodesync/records"
)

const (
	sealFormat = 1
	// maxMessage bounds a record as it travels, and maxUnpacked what it unpacks to.
	maxMessage  = 4 << 20
	maxUnpacked = 32 << 20
	// shards is how many subscriptions fetch the records. A broker may cut the replay
	// of one short: Mosquitto does, by default, after a thousand messages.
	shards = 16

	// anyStatus also matches the nodes that have another secret.
	anyStatus = bridge.SyncPrefix + "+/nodes/+"
)

var errNotOurs = errors.New("it was not sealed with this node's secret")

// keys name the topics and seal the messages. The upstream learns neither whose a record
// is nor what it says, and cannot change one or move it to another topic.
type keys struct {
	names  []byte
	cipher cipher.AEAD
	root   string // of the topics of the nodes that have this secret
}

func newKeys(secret []byte) (*keys, error) {
	derived, err := hkdf.Key(sha256.New, secret, []byte("mqttguard"), "upstream.sync", 64)
	if err != nil {
		return nil, err
	}
	block, err := aes.NewCipher(derived[:32])
	if err != nil {
		return nil, err
	}
	k := &keys{names: derived[32:]}
	k.root = bridge.SyncPrefix + k.name("group")[:8] + "/"
	k.cipher, err = cipher.NewGCMWithRandomNonce(block)
	return k, err
}

func (k *keys) name(parts ...string) string {
	mac := hmac.New(sha256.New, k.names)
	mac.Write(fmt.Appendf(nil, "%q", parts))
	return fmt.Sprintf("%x", mac.Sum(nil)[:16])
}

func (k *keys) recordTopic(id records.ID) string {
	name := k.name("record", id.Kind, id.Key)
	return k.root + name[:1] + "/" + name[1:]
}

func (k *keys) shardFilter(shard int) string { return fmt.Sprintf("%s%x/+", k.root, shard) }

func (k *keys) statusTopic(node string) string { return k.root + "nodes/" + k.name("node", node) }

// seal returns the format's number, and then the value: encoded, compressed and encrypted.
func seal[T any](k *keys, topic string, value T) []byte {
	var packed bytes.Buffer
	packer, _ := flate.NewWriter(&packed, flate.BestSpeed) // the level is valid
	_ = cbor.NewEncoder(packer).Encode(value)              // our types all encode
	_ = packer.Close()
	return k.cipher.Seal([]byte{sealFormat}, nil, packed.Bytes(), []byte(topic))
}

func unseal[T any](k *keys, topic string, payload []byte) (value T, err error) {
	if len(payload) == 0 || payload[0] != sealFormat {
		return value, errNotOurs
	}
	packed, err := k.cipher.Open(nil, nil, payload[1:], []byte(topic))
	if err != nil {
		return value, errNotOurs
	}
	data, err := io.ReadAll(io.LimitReader(flate.NewReader(bytes.NewReader(packed)), maxUnpacked))
	if err != nil || cbor.Unmarshal(data, &value) != nil {
		return value, errors.New("it is too large, or of another version of mqttguard")
	}
	return value, nil
}
