from google.protobuf import duration_pb2 as _duration_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf.internal import enum_type_wrapper as _enum_type_wrapper
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Iterable as _Iterable, Mapping as _Mapping, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Consistency(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    CONSISTENCY_UNSPECIFIED: _ClassVar[Consistency]
    CONSISTENCY_STRONG: _ClassVar[Consistency]
    CONSISTENCY_EVENTUAL: _ClassVar[Consistency]

class LeaseState(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    LEASE_STATE_UNSPECIFIED: _ClassVar[LeaseState]
    LEASE_STATE_FOUND: _ClassVar[LeaseState]
    LEASE_STATE_LEASED: _ClassVar[LeaseState]
    LEASE_STATE_PENDING: _ClassVar[LeaseState]
    LEASE_STATE_ABANDONED: _ClassVar[LeaseState]

class Reason(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    REASON_UNSPECIFIED: _ClassVar[Reason]
    REASON_BAD_REQUEST: _ClassVar[Reason]
    REASON_CROSS_SLOT: _ClassVar[Reason]
    REASON_TOO_LARGE: _ClassVar[Reason]
    REASON_OVERLOADED: _ClassVar[Reason]
    REASON_NODE_UNREACHABLE: _ClassVar[Reason]
    REASON_CLUSTER_DOWN: _ClassVar[Reason]
    REASON_SLOT_UNSTABLE: _ClassVar[Reason]
    REASON_OUTCOME_UNKNOWN: _ClassVar[Reason]
    REASON_WRONG_TYPE: _ClassVar[Reason]
    REASON_SCRIPT_ERROR: _ClassVar[Reason]
    REASON_CLUSTER_FULL: _ClassVar[Reason]
    REASON_CLUSTER_REFUSED: _ClassVar[Reason]
    REASON_UNAUTHENTICATED: _ClassVar[Reason]
    REASON_FORBIDDEN: _ClassVar[Reason]
    REASON_FILL_PENDING: _ClassVar[Reason]
    REASON_DRAINING: _ClassVar[Reason]
    REASON_COMMAND_ERROR: _ClassVar[Reason]
CONSISTENCY_UNSPECIFIED: Consistency
CONSISTENCY_STRONG: Consistency
CONSISTENCY_EVENTUAL: Consistency
LEASE_STATE_UNSPECIFIED: LeaseState
LEASE_STATE_FOUND: LeaseState
LEASE_STATE_LEASED: LeaseState
LEASE_STATE_PENDING: LeaseState
LEASE_STATE_ABANDONED: LeaseState
REASON_UNSPECIFIED: Reason
REASON_BAD_REQUEST: Reason
REASON_CROSS_SLOT: Reason
REASON_TOO_LARGE: Reason
REASON_OVERLOADED: Reason
REASON_NODE_UNREACHABLE: Reason
REASON_CLUSTER_DOWN: Reason
REASON_SLOT_UNSTABLE: Reason
REASON_OUTCOME_UNKNOWN: Reason
REASON_WRONG_TYPE: Reason
REASON_SCRIPT_ERROR: Reason
REASON_CLUSTER_FULL: Reason
REASON_CLUSTER_REFUSED: Reason
REASON_UNAUTHENTICATED: Reason
REASON_FORBIDDEN: Reason
REASON_FILL_PENDING: Reason
REASON_DRAINING: Reason
REASON_COMMAND_ERROR: Reason

class GetRequest(_message.Message):
    __slots__ = ("key", "consistency", "with_ttl")
    KEY_FIELD_NUMBER: _ClassVar[int]
    CONSISTENCY_FIELD_NUMBER: _ClassVar[int]
    WITH_TTL_FIELD_NUMBER: _ClassVar[int]
    key: bytes
    consistency: Consistency
    with_ttl: bool
    def __init__(self, key: _Optional[bytes] = ..., consistency: _Optional[_Union[Consistency, str]] = ..., with_ttl: bool = ...) -> None: ...

class GetResponse(_message.Message):
    __slots__ = ("found", "value", "ttl")
    FOUND_FIELD_NUMBER: _ClassVar[int]
    VALUE_FIELD_NUMBER: _ClassVar[int]
    TTL_FIELD_NUMBER: _ClassVar[int]
    found: bool
    value: bytes
    ttl: _duration_pb2.Duration
    def __init__(self, found: bool = ..., value: _Optional[bytes] = ..., ttl: _Optional[_Union[_duration_pb2.Duration, _Mapping]] = ...) -> None: ...

class SetRequest(_message.Message):
    __slots__ = ("key", "value", "ttl", "keep_ttl", "if_absent", "if_present", "if_equals", "if_lease", "idempotent")
    KEY_FIELD_NUMBER: _ClassVar[int]
    VALUE_FIELD_NUMBER: _ClassVar[int]
    TTL_FIELD_NUMBER: _ClassVar[int]
    KEEP_TTL_FIELD_NUMBER: _ClassVar[int]
    IF_ABSENT_FIELD_NUMBER: _ClassVar[int]
    IF_PRESENT_FIELD_NUMBER: _ClassVar[int]
    IF_EQUALS_FIELD_NUMBER: _ClassVar[int]
    IF_LEASE_FIELD_NUMBER: _ClassVar[int]
    IDEMPOTENT_FIELD_NUMBER: _ClassVar[int]
    key: bytes
    value: bytes
    ttl: _duration_pb2.Duration
    keep_ttl: bool
    if_absent: bool
    if_present: bool
    if_equals: bytes
    if_lease: bytes
    idempotent: bool
    def __init__(self, key: _Optional[bytes] = ..., value: _Optional[bytes] = ..., ttl: _Optional[_Union[_duration_pb2.Duration, _Mapping]] = ..., keep_ttl: bool = ..., if_absent: bool = ..., if_present: bool = ..., if_equals: _Optional[bytes] = ..., if_lease: _Optional[bytes] = ..., idempotent: bool = ...) -> None: ...

class SetResponse(_message.Message):
    __slots__ = ("applied",)
    APPLIED_FIELD_NUMBER: _ClassVar[int]
    applied: bool
    def __init__(self, applied: bool = ...) -> None: ...

class MGetRequest(_message.Message):
    __slots__ = ("keys", "consistency", "allow_partial", "with_ttl")
    KEYS_FIELD_NUMBER: _ClassVar[int]
    CONSISTENCY_FIELD_NUMBER: _ClassVar[int]
    ALLOW_PARTIAL_FIELD_NUMBER: _ClassVar[int]
    WITH_TTL_FIELD_NUMBER: _ClassVar[int]
    keys: _containers.RepeatedScalarFieldContainer[bytes]
    consistency: Consistency
    allow_partial: bool
    with_ttl: bool
    def __init__(self, keys: _Optional[_Iterable[bytes]] = ..., consistency: _Optional[_Union[Consistency, str]] = ..., allow_partial: bool = ..., with_ttl: bool = ...) -> None: ...

class MGetResponse(_message.Message):
    __slots__ = ("items",)
    ITEMS_FIELD_NUMBER: _ClassVar[int]
    items: _containers.RepeatedCompositeFieldContainer[Item]
    def __init__(self, items: _Optional[_Iterable[_Union[Item, _Mapping]]] = ...) -> None: ...

class Item(_message.Message):
    __slots__ = ("found", "value", "error", "ttl")
    FOUND_FIELD_NUMBER: _ClassVar[int]
    VALUE_FIELD_NUMBER: _ClassVar[int]
    ERROR_FIELD_NUMBER: _ClassVar[int]
    TTL_FIELD_NUMBER: _ClassVar[int]
    found: bool
    value: bytes
    error: Error
    ttl: _duration_pb2.Duration
    def __init__(self, found: bool = ..., value: _Optional[bytes] = ..., error: _Optional[_Union[Error, _Mapping]] = ..., ttl: _Optional[_Union[_duration_pb2.Duration, _Mapping]] = ...) -> None: ...

class EvalRequest(_message.Message):
    __slots__ = ("script", "keys", "args", "read_only", "idempotent", "name")
    SCRIPT_FIELD_NUMBER: _ClassVar[int]
    KEYS_FIELD_NUMBER: _ClassVar[int]
    ARGS_FIELD_NUMBER: _ClassVar[int]
    READ_ONLY_FIELD_NUMBER: _ClassVar[int]
    IDEMPOTENT_FIELD_NUMBER: _ClassVar[int]
    NAME_FIELD_NUMBER: _ClassVar[int]
    script: str
    keys: _containers.RepeatedScalarFieldContainer[bytes]
    args: _containers.RepeatedScalarFieldContainer[bytes]
    read_only: bool
    idempotent: bool
    name: str
    def __init__(self, script: _Optional[str] = ..., keys: _Optional[_Iterable[bytes]] = ..., args: _Optional[_Iterable[bytes]] = ..., read_only: bool = ..., idempotent: bool = ..., name: _Optional[str] = ...) -> None: ...

class EvalResponse(_message.Message):
    __slots__ = ("result",)
    RESULT_FIELD_NUMBER: _ClassVar[int]
    result: Value
    def __init__(self, result: _Optional[_Union[Value, _Mapping]] = ...) -> None: ...

class Value(_message.Message):
    __slots__ = ("integer", "data", "status", "list", "error", "number", "boolean", "pairs")
    INTEGER_FIELD_NUMBER: _ClassVar[int]
    DATA_FIELD_NUMBER: _ClassVar[int]
    STATUS_FIELD_NUMBER: _ClassVar[int]
    LIST_FIELD_NUMBER: _ClassVar[int]
    ERROR_FIELD_NUMBER: _ClassVar[int]
    NUMBER_FIELD_NUMBER: _ClassVar[int]
    BOOLEAN_FIELD_NUMBER: _ClassVar[int]
    PAIRS_FIELD_NUMBER: _ClassVar[int]
    integer: int
    data: bytes
    status: str
    list: ValueList
    error: str
    number: float
    boolean: bool
    pairs: ValueList
    def __init__(self, integer: _Optional[int] = ..., data: _Optional[bytes] = ..., status: _Optional[str] = ..., list: _Optional[_Union[ValueList, _Mapping]] = ..., error: _Optional[str] = ..., number: _Optional[float] = ..., boolean: bool = ..., pairs: _Optional[_Union[ValueList, _Mapping]] = ...) -> None: ...

class ValueList(_message.Message):
    __slots__ = ("values",)
    VALUES_FIELD_NUMBER: _ClassVar[int]
    values: _containers.RepeatedCompositeFieldContainer[Value]
    def __init__(self, values: _Optional[_Iterable[_Union[Value, _Mapping]]] = ...) -> None: ...

class MSetRequest(_message.Message):
    __slots__ = ("entries", "idempotent", "allow_partial")
    ENTRIES_FIELD_NUMBER: _ClassVar[int]
    IDEMPOTENT_FIELD_NUMBER: _ClassVar[int]
    ALLOW_PARTIAL_FIELD_NUMBER: _ClassVar[int]
    entries: _containers.RepeatedCompositeFieldContainer[Entry]
    idempotent: bool
    allow_partial: bool
    def __init__(self, entries: _Optional[_Iterable[_Union[Entry, _Mapping]]] = ..., idempotent: bool = ..., allow_partial: bool = ...) -> None: ...

class Entry(_message.Message):
    __slots__ = ("key", "value", "ttl")
    KEY_FIELD_NUMBER: _ClassVar[int]
    VALUE_FIELD_NUMBER: _ClassVar[int]
    TTL_FIELD_NUMBER: _ClassVar[int]
    key: bytes
    value: bytes
    ttl: _duration_pb2.Duration
    def __init__(self, key: _Optional[bytes] = ..., value: _Optional[bytes] = ..., ttl: _Optional[_Union[_duration_pb2.Duration, _Mapping]] = ...) -> None: ...

class MSetResponse(_message.Message):
    __slots__ = ("failures",)
    FAILURES_FIELD_NUMBER: _ClassVar[int]
    failures: _containers.RepeatedCompositeFieldContainer[Failure]
    def __init__(self, failures: _Optional[_Iterable[_Union[Failure, _Mapping]]] = ...) -> None: ...

class DeleteRequest(_message.Message):
    __slots__ = ("keys", "idempotent", "allow_partial")
    KEYS_FIELD_NUMBER: _ClassVar[int]
    IDEMPOTENT_FIELD_NUMBER: _ClassVar[int]
    ALLOW_PARTIAL_FIELD_NUMBER: _ClassVar[int]
    keys: _containers.RepeatedScalarFieldContainer[bytes]
    idempotent: bool
    allow_partial: bool
    def __init__(self, keys: _Optional[_Iterable[bytes]] = ..., idempotent: bool = ..., allow_partial: bool = ...) -> None: ...

class DeleteResponse(_message.Message):
    __slots__ = ("deleted", "failures")
    DELETED_FIELD_NUMBER: _ClassVar[int]
    FAILURES_FIELD_NUMBER: _ClassVar[int]
    deleted: int
    failures: _containers.RepeatedCompositeFieldContainer[Failure]
    def __init__(self, deleted: _Optional[int] = ..., failures: _Optional[_Iterable[_Union[Failure, _Mapping]]] = ...) -> None: ...

class ExpireRequest(_message.Message):
    __slots__ = ("key", "ttl", "persist", "idempotent")
    KEY_FIELD_NUMBER: _ClassVar[int]
    TTL_FIELD_NUMBER: _ClassVar[int]
    PERSIST_FIELD_NUMBER: _ClassVar[int]
    IDEMPOTENT_FIELD_NUMBER: _ClassVar[int]
    key: bytes
    ttl: _duration_pb2.Duration
    persist: bool
    idempotent: bool
    def __init__(self, key: _Optional[bytes] = ..., ttl: _Optional[_Union[_duration_pb2.Duration, _Mapping]] = ..., persist: bool = ..., idempotent: bool = ...) -> None: ...

class ExpireResponse(_message.Message):
    __slots__ = ("found",)
    FOUND_FIELD_NUMBER: _ClassVar[int]
    found: bool
    def __init__(self, found: bool = ...) -> None: ...

class IncrementRequest(_message.Message):
    __slots__ = ("key", "delta", "ttl", "if_present")
    KEY_FIELD_NUMBER: _ClassVar[int]
    DELTA_FIELD_NUMBER: _ClassVar[int]
    TTL_FIELD_NUMBER: _ClassVar[int]
    IF_PRESENT_FIELD_NUMBER: _ClassVar[int]
    key: bytes
    delta: int
    ttl: _duration_pb2.Duration
    if_present: bool
    def __init__(self, key: _Optional[bytes] = ..., delta: _Optional[int] = ..., ttl: _Optional[_Union[_duration_pb2.Duration, _Mapping]] = ..., if_present: bool = ...) -> None: ...

class IncrementResponse(_message.Message):
    __slots__ = ("value", "missing")
    VALUE_FIELD_NUMBER: _ClassVar[int]
    MISSING_FIELD_NUMBER: _ClassVar[int]
    value: int
    missing: bool
    def __init__(self, value: _Optional[int] = ..., missing: bool = ...) -> None: ...

class GetOrLeaseRequest(_message.Message):
    __slots__ = ("key", "lease_ttl")
    KEY_FIELD_NUMBER: _ClassVar[int]
    LEASE_TTL_FIELD_NUMBER: _ClassVar[int]
    key: bytes
    lease_ttl: _duration_pb2.Duration
    def __init__(self, key: _Optional[bytes] = ..., lease_ttl: _Optional[_Union[_duration_pb2.Duration, _Mapping]] = ...) -> None: ...

class GetOrLeaseResponse(_message.Message):
    __slots__ = ("found", "value", "lease")
    FOUND_FIELD_NUMBER: _ClassVar[int]
    VALUE_FIELD_NUMBER: _ClassVar[int]
    LEASE_FIELD_NUMBER: _ClassVar[int]
    found: bool
    value: bytes
    lease: bytes
    def __init__(self, found: bool = ..., value: _Optional[bytes] = ..., lease: _Optional[bytes] = ...) -> None: ...

class ReleaseLeaseRequest(_message.Message):
    __slots__ = ("key", "lease")
    KEY_FIELD_NUMBER: _ClassVar[int]
    LEASE_FIELD_NUMBER: _ClassVar[int]
    key: bytes
    lease: bytes
    def __init__(self, key: _Optional[bytes] = ..., lease: _Optional[bytes] = ...) -> None: ...

class ReleaseLeaseResponse(_message.Message):
    __slots__ = ("released",)
    RELEASED_FIELD_NUMBER: _ClassVar[int]
    released: bool
    def __init__(self, released: bool = ...) -> None: ...

class MGetOrLeaseRequest(_message.Message):
    __slots__ = ("keys", "lease", "lease_ttl", "no_wait")
    KEYS_FIELD_NUMBER: _ClassVar[int]
    LEASE_FIELD_NUMBER: _ClassVar[int]
    LEASE_TTL_FIELD_NUMBER: _ClassVar[int]
    NO_WAIT_FIELD_NUMBER: _ClassVar[int]
    keys: _containers.RepeatedScalarFieldContainer[bytes]
    lease: bytes
    lease_ttl: _duration_pb2.Duration
    no_wait: bool
    def __init__(self, keys: _Optional[_Iterable[bytes]] = ..., lease: _Optional[bytes] = ..., lease_ttl: _Optional[_Union[_duration_pb2.Duration, _Mapping]] = ..., no_wait: bool = ...) -> None: ...

class MGetOrLeaseResponse(_message.Message):
    __slots__ = ("items",)
    ITEMS_FIELD_NUMBER: _ClassVar[int]
    items: _containers.RepeatedCompositeFieldContainer[LeaseItem]
    def __init__(self, items: _Optional[_Iterable[_Union[LeaseItem, _Mapping]]] = ...) -> None: ...

class LeaseItem(_message.Message):
    __slots__ = ("state", "value", "error")
    STATE_FIELD_NUMBER: _ClassVar[int]
    VALUE_FIELD_NUMBER: _ClassVar[int]
    ERROR_FIELD_NUMBER: _ClassVar[int]
    state: LeaseState
    value: bytes
    error: Error
    def __init__(self, state: _Optional[_Union[LeaseState, str]] = ..., value: _Optional[bytes] = ..., error: _Optional[_Union[Error, _Mapping]] = ...) -> None: ...

class UpdateLeasesRequest(_message.Message):
    __slots__ = ("lease", "fill", "release", "renew", "lease_ttl")
    LEASE_FIELD_NUMBER: _ClassVar[int]
    FILL_FIELD_NUMBER: _ClassVar[int]
    RELEASE_FIELD_NUMBER: _ClassVar[int]
    RENEW_FIELD_NUMBER: _ClassVar[int]
    LEASE_TTL_FIELD_NUMBER: _ClassVar[int]
    lease: bytes
    fill: _containers.RepeatedCompositeFieldContainer[Entry]
    release: _containers.RepeatedScalarFieldContainer[bytes]
    renew: _containers.RepeatedScalarFieldContainer[bytes]
    lease_ttl: _duration_pb2.Duration
    def __init__(self, lease: _Optional[bytes] = ..., fill: _Optional[_Iterable[_Union[Entry, _Mapping]]] = ..., release: _Optional[_Iterable[bytes]] = ..., renew: _Optional[_Iterable[bytes]] = ..., lease_ttl: _Optional[_Union[_duration_pb2.Duration, _Mapping]] = ...) -> None: ...

class UpdateLeasesResponse(_message.Message):
    __slots__ = ("lost", "failures")
    LOST_FIELD_NUMBER: _ClassVar[int]
    FAILURES_FIELD_NUMBER: _ClassVar[int]
    lost: _containers.RepeatedScalarFieldContainer[bytes]
    failures: _containers.RepeatedCompositeFieldContainer[Failure]
    def __init__(self, lost: _Optional[_Iterable[bytes]] = ..., failures: _Optional[_Iterable[_Union[Failure, _Mapping]]] = ...) -> None: ...

class ExecuteRequest(_message.Message):
    __slots__ = ("commands", "atomic", "idempotent", "consistency")
    COMMANDS_FIELD_NUMBER: _ClassVar[int]
    ATOMIC_FIELD_NUMBER: _ClassVar[int]
    IDEMPOTENT_FIELD_NUMBER: _ClassVar[int]
    CONSISTENCY_FIELD_NUMBER: _ClassVar[int]
    commands: _containers.RepeatedCompositeFieldContainer[Command]
    atomic: bool
    idempotent: bool
    consistency: Consistency
    def __init__(self, commands: _Optional[_Iterable[_Union[Command, _Mapping]]] = ..., atomic: bool = ..., idempotent: bool = ..., consistency: _Optional[_Union[Consistency, str]] = ...) -> None: ...

class Command(_message.Message):
    __slots__ = ("words",)
    WORDS_FIELD_NUMBER: _ClassVar[int]
    words: _containers.RepeatedScalarFieldContainer[bytes]
    def __init__(self, words: _Optional[_Iterable[bytes]] = ...) -> None: ...

class ExecuteResponse(_message.Message):
    __slots__ = ("results",)
    RESULTS_FIELD_NUMBER: _ClassVar[int]
    results: _containers.RepeatedCompositeFieldContainer[Result]
    def __init__(self, results: _Optional[_Iterable[_Union[Result, _Mapping]]] = ...) -> None: ...

class Result(_message.Message):
    __slots__ = ("value", "error")
    VALUE_FIELD_NUMBER: _ClassVar[int]
    ERROR_FIELD_NUMBER: _ClassVar[int]
    value: Value
    error: Error
    def __init__(self, value: _Optional[_Union[Value, _Mapping]] = ..., error: _Optional[_Union[Error, _Mapping]] = ...) -> None: ...

class ScanRequest(_message.Message):
    __slots__ = ("prefix", "cursor", "limit")
    PREFIX_FIELD_NUMBER: _ClassVar[int]
    CURSOR_FIELD_NUMBER: _ClassVar[int]
    LIMIT_FIELD_NUMBER: _ClassVar[int]
    prefix: bytes
    cursor: bytes
    limit: int
    def __init__(self, prefix: _Optional[bytes] = ..., cursor: _Optional[bytes] = ..., limit: _Optional[int] = ...) -> None: ...

class ScanResponse(_message.Message):
    __slots__ = ("keys", "cursor")
    KEYS_FIELD_NUMBER: _ClassVar[int]
    CURSOR_FIELD_NUMBER: _ClassVar[int]
    keys: _containers.RepeatedScalarFieldContainer[bytes]
    cursor: bytes
    def __init__(self, keys: _Optional[_Iterable[bytes]] = ..., cursor: _Optional[bytes] = ...) -> None: ...

class DeletePrefixRequest(_message.Message):
    __slots__ = ("prefix", "cursor")
    PREFIX_FIELD_NUMBER: _ClassVar[int]
    CURSOR_FIELD_NUMBER: _ClassVar[int]
    prefix: bytes
    cursor: bytes
    def __init__(self, prefix: _Optional[bytes] = ..., cursor: _Optional[bytes] = ...) -> None: ...

class DeletePrefixResponse(_message.Message):
    __slots__ = ("deleted", "cursor")
    DELETED_FIELD_NUMBER: _ClassVar[int]
    CURSOR_FIELD_NUMBER: _ClassVar[int]
    deleted: int
    cursor: bytes
    def __init__(self, deleted: _Optional[int] = ..., cursor: _Optional[bytes] = ...) -> None: ...

class MultiplexRequest(_message.Message):
    __slots__ = ("calls", "packed_gets", "cancel_ids")
    CALLS_FIELD_NUMBER: _ClassVar[int]
    PACKED_GETS_FIELD_NUMBER: _ClassVar[int]
    CANCEL_IDS_FIELD_NUMBER: _ClassVar[int]
    calls: _containers.RepeatedCompositeFieldContainer[Call]
    packed_gets: _containers.RepeatedCompositeFieldContainer[PackedGets]
    cancel_ids: _containers.RepeatedScalarFieldContainer[int]
    def __init__(self, calls: _Optional[_Iterable[_Union[Call, _Mapping]]] = ..., packed_gets: _Optional[_Iterable[_Union[PackedGets, _Mapping]]] = ..., cancel_ids: _Optional[_Iterable[int]] = ...) -> None: ...

class PackedGets(_message.Message):
    __slots__ = ("first_id", "keys", "consistency", "timeout", "track", "fail_fast", "traceparent", "tracestate")
    FIRST_ID_FIELD_NUMBER: _ClassVar[int]
    KEYS_FIELD_NUMBER: _ClassVar[int]
    CONSISTENCY_FIELD_NUMBER: _ClassVar[int]
    TIMEOUT_FIELD_NUMBER: _ClassVar[int]
    TRACK_FIELD_NUMBER: _ClassVar[int]
    FAIL_FAST_FIELD_NUMBER: _ClassVar[int]
    TRACEPARENT_FIELD_NUMBER: _ClassVar[int]
    TRACESTATE_FIELD_NUMBER: _ClassVar[int]
    first_id: int
    keys: _containers.RepeatedScalarFieldContainer[bytes]
    consistency: Consistency
    timeout: _duration_pb2.Duration
    track: bool
    fail_fast: bool
    traceparent: str
    tracestate: str
    def __init__(self, first_id: _Optional[int] = ..., keys: _Optional[_Iterable[bytes]] = ..., consistency: _Optional[_Union[Consistency, str]] = ..., timeout: _Optional[_Union[_duration_pb2.Duration, _Mapping]] = ..., track: bool = ..., fail_fast: bool = ..., traceparent: _Optional[str] = ..., tracestate: _Optional[str] = ...) -> None: ...

class Call(_message.Message):
    __slots__ = ("id", "timeout", "get", "set", "mget", "eval", "mset", "delete", "expire", "increment", "execute", "get_or_lease", "release_lease", "scan", "delete_prefix", "mget_or_lease", "update_leases", "ping", "traceparent", "tracestate")
    ID_FIELD_NUMBER: _ClassVar[int]
    TIMEOUT_FIELD_NUMBER: _ClassVar[int]
    GET_FIELD_NUMBER: _ClassVar[int]
    SET_FIELD_NUMBER: _ClassVar[int]
    MGET_FIELD_NUMBER: _ClassVar[int]
    EVAL_FIELD_NUMBER: _ClassVar[int]
    MSET_FIELD_NUMBER: _ClassVar[int]
    DELETE_FIELD_NUMBER: _ClassVar[int]
    EXPIRE_FIELD_NUMBER: _ClassVar[int]
    INCREMENT_FIELD_NUMBER: _ClassVar[int]
    EXECUTE_FIELD_NUMBER: _ClassVar[int]
    GET_OR_LEASE_FIELD_NUMBER: _ClassVar[int]
    RELEASE_LEASE_FIELD_NUMBER: _ClassVar[int]
    SCAN_FIELD_NUMBER: _ClassVar[int]
    DELETE_PREFIX_FIELD_NUMBER: _ClassVar[int]
    MGET_OR_LEASE_FIELD_NUMBER: _ClassVar[int]
    UPDATE_LEASES_FIELD_NUMBER: _ClassVar[int]
    PING_FIELD_NUMBER: _ClassVar[int]
    TRACEPARENT_FIELD_NUMBER: _ClassVar[int]
    TRACESTATE_FIELD_NUMBER: _ClassVar[int]
    id: int
    timeout: _duration_pb2.Duration
    get: GetRequest
    set: SetRequest
    mget: MGetRequest
    eval: EvalRequest
    mset: MSetRequest
    delete: DeleteRequest
    expire: ExpireRequest
    increment: IncrementRequest
    execute: ExecuteRequest
    get_or_lease: GetOrLeaseRequest
    release_lease: ReleaseLeaseRequest
    scan: ScanRequest
    delete_prefix: DeletePrefixRequest
    mget_or_lease: MGetOrLeaseRequest
    update_leases: UpdateLeasesRequest
    ping: PingRequest
    traceparent: str
    tracestate: str
    def __init__(self, id: _Optional[int] = ..., timeout: _Optional[_Union[_duration_pb2.Duration, _Mapping]] = ..., get: _Optional[_Union[GetRequest, _Mapping]] = ..., set: _Optional[_Union[SetRequest, _Mapping]] = ..., mget: _Optional[_Union[MGetRequest, _Mapping]] = ..., eval: _Optional[_Union[EvalRequest, _Mapping]] = ..., mset: _Optional[_Union[MSetRequest, _Mapping]] = ..., delete: _Optional[_Union[DeleteRequest, _Mapping]] = ..., expire: _Optional[_Union[ExpireRequest, _Mapping]] = ..., increment: _Optional[_Union[IncrementRequest, _Mapping]] = ..., execute: _Optional[_Union[ExecuteRequest, _Mapping]] = ..., get_or_lease: _Optional[_Union[GetOrLeaseRequest, _Mapping]] = ..., release_lease: _Optional[_Union[ReleaseLeaseRequest, _Mapping]] = ..., scan: _Optional[_Union[ScanRequest, _Mapping]] = ..., delete_prefix: _Optional[_Union[DeletePrefixRequest, _Mapping]] = ..., mget_or_lease: _Optional[_Union[MGetOrLeaseRequest, _Mapping]] = ..., update_leases: _Optional[_Union[UpdateLeasesRequest, _Mapping]] = ..., ping: _Optional[_Union[PingRequest, _Mapping]] = ..., traceparent: _Optional[str] = ..., tracestate: _Optional[str] = ...) -> None: ...

class PingRequest(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class PingResponse(_message.Message):
    __slots__ = ("trust",)
    TRUST_FIELD_NUMBER: _ClassVar[int]
    trust: _duration_pb2.Duration
    def __init__(self, trust: _Optional[_Union[_duration_pb2.Duration, _Mapping]] = ...) -> None: ...

class MultiplexResponse(_message.Message):
    __slots__ = ("replies", "hit_ids", "hit_values", "miss_ids", "hit_keep_ms", "changed_keys", "drop_all", "goodbye")
    REPLIES_FIELD_NUMBER: _ClassVar[int]
    HIT_IDS_FIELD_NUMBER: _ClassVar[int]
    HIT_VALUES_FIELD_NUMBER: _ClassVar[int]
    MISS_IDS_FIELD_NUMBER: _ClassVar[int]
    HIT_KEEP_MS_FIELD_NUMBER: _ClassVar[int]
    CHANGED_KEYS_FIELD_NUMBER: _ClassVar[int]
    DROP_ALL_FIELD_NUMBER: _ClassVar[int]
    GOODBYE_FIELD_NUMBER: _ClassVar[int]
    replies: _containers.RepeatedCompositeFieldContainer[Reply]
    hit_ids: _containers.RepeatedScalarFieldContainer[int]
    hit_values: _containers.RepeatedScalarFieldContainer[bytes]
    miss_ids: _containers.RepeatedScalarFieldContainer[int]
    hit_keep_ms: _containers.RepeatedScalarFieldContainer[int]
    changed_keys: _containers.RepeatedScalarFieldContainer[bytes]
    drop_all: bool
    goodbye: bool
    def __init__(self, replies: _Optional[_Iterable[_Union[Reply, _Mapping]]] = ..., hit_ids: _Optional[_Iterable[int]] = ..., hit_values: _Optional[_Iterable[bytes]] = ..., miss_ids: _Optional[_Iterable[int]] = ..., hit_keep_ms: _Optional[_Iterable[int]] = ..., changed_keys: _Optional[_Iterable[bytes]] = ..., drop_all: bool = ..., goodbye: bool = ...) -> None: ...

class Reply(_message.Message):
    __slots__ = ("id", "error", "get", "set", "mget", "eval", "mset", "delete", "expire", "increment", "execute", "get_or_lease", "release_lease", "scan", "delete_prefix", "mget_or_lease", "update_leases", "ping")
    ID_FIELD_NUMBER: _ClassVar[int]
    ERROR_FIELD_NUMBER: _ClassVar[int]
    GET_FIELD_NUMBER: _ClassVar[int]
    SET_FIELD_NUMBER: _ClassVar[int]
    MGET_FIELD_NUMBER: _ClassVar[int]
    EVAL_FIELD_NUMBER: _ClassVar[int]
    MSET_FIELD_NUMBER: _ClassVar[int]
    DELETE_FIELD_NUMBER: _ClassVar[int]
    EXPIRE_FIELD_NUMBER: _ClassVar[int]
    INCREMENT_FIELD_NUMBER: _ClassVar[int]
    EXECUTE_FIELD_NUMBER: _ClassVar[int]
    GET_OR_LEASE_FIELD_NUMBER: _ClassVar[int]
    RELEASE_LEASE_FIELD_NUMBER: _ClassVar[int]
    SCAN_FIELD_NUMBER: _ClassVar[int]
    DELETE_PREFIX_FIELD_NUMBER: _ClassVar[int]
    MGET_OR_LEASE_FIELD_NUMBER: _ClassVar[int]
    UPDATE_LEASES_FIELD_NUMBER: _ClassVar[int]
    PING_FIELD_NUMBER: _ClassVar[int]
    id: int
    error: Error
    get: GetResponse
    set: SetResponse
    mget: MGetResponse
    eval: EvalResponse
    mset: MSetResponse
    delete: DeleteResponse
    expire: ExpireResponse
    increment: IncrementResponse
    execute: ExecuteResponse
    get_or_lease: GetOrLeaseResponse
    release_lease: ReleaseLeaseResponse
    scan: ScanResponse
    delete_prefix: DeletePrefixResponse
    mget_or_lease: MGetOrLeaseResponse
    update_leases: UpdateLeasesResponse
    ping: PingResponse
    def __init__(self, id: _Optional[int] = ..., error: _Optional[_Union[Error, _Mapping]] = ..., get: _Optional[_Union[GetResponse, _Mapping]] = ..., set: _Optional[_Union[SetResponse, _Mapping]] = ..., mget: _Optional[_Union[MGetResponse, _Mapping]] = ..., eval: _Optional[_Union[EvalResponse, _Mapping]] = ..., mset: _Optional[_Union[MSetResponse, _Mapping]] = ..., delete: _Optional[_Union[DeleteResponse, _Mapping]] = ..., expire: _Optional[_Union[ExpireResponse, _Mapping]] = ..., increment: _Optional[_Union[IncrementResponse, _Mapping]] = ..., execute: _Optional[_Union[ExecuteResponse, _Mapping]] = ..., get_or_lease: _Optional[_Union[GetOrLeaseResponse, _Mapping]] = ..., release_lease: _Optional[_Union[ReleaseLeaseResponse, _Mapping]] = ..., scan: _Optional[_Union[ScanResponse, _Mapping]] = ..., delete_prefix: _Optional[_Union[DeletePrefixResponse, _Mapping]] = ..., mget_or_lease: _Optional[_Union[MGetOrLeaseResponse, _Mapping]] = ..., update_leases: _Optional[_Union[UpdateLeasesResponse, _Mapping]] = ..., ping: _Optional[_Union[PingResponse, _Mapping]] = ...) -> None: ...

class Failure(_message.Message):
    __slots__ = ("index", "error")
    INDEX_FIELD_NUMBER: _ClassVar[int]
    ERROR_FIELD_NUMBER: _ClassVar[int]
    index: int
    error: Error
    def __init__(self, index: _Optional[int] = ..., error: _Optional[_Union[Error, _Mapping]] = ...) -> None: ...

class Error(_message.Message):
    __slots__ = ("code", "reason", "message", "retry_after", "reply")
    CODE_FIELD_NUMBER: _ClassVar[int]
    REASON_FIELD_NUMBER: _ClassVar[int]
    MESSAGE_FIELD_NUMBER: _ClassVar[int]
    RETRY_AFTER_FIELD_NUMBER: _ClassVar[int]
    REPLY_FIELD_NUMBER: _ClassVar[int]
    code: int
    reason: Reason
    message: str
    retry_after: _duration_pb2.Duration
    reply: str
    def __init__(self, code: _Optional[int] = ..., reason: _Optional[_Union[Reason, str]] = ..., message: _Optional[str] = ..., retry_after: _Optional[_Union[_duration_pb2.Duration, _Mapping]] = ..., reply: _Optional[str] = ...) -> None: ...
