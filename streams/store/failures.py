"""Puts what Redis refused, or why it did not answer, in words that an operator can act on."""

from collections.abc import Sequence
from typing import Any

from redis.exceptions import (
    AuthenticationError,
    NoPermissionError,
    ReadOnlyError,
    RedisClusterException,
    RedisError,
    ResponseError,
)

from streams.errors import Unavailable

REDIS_ERRORS = (RedisError, RedisClusterException, OSError)


class RedisUnavailable(Unavailable):
    """Redis did not answer, or refused. What was sent may or may not have been done."""


class RedisForbids(RedisUnavailable):
    """The user has no right to a command or a key, or the server has hidden the command."""


def cause_of(error: BaseException) -> str:
    """Without the arguments that Redis quotes of an unknown command, which may be meters' data."""
    return str(error).partition("\n")[0].partition(", with args")[0][:300] or type(error).__name__


def unavailable(address: str, error: Exception, command: Sequence[Any] = ()) -> RedisUnavailable:
    cause, redis = cause_of(error), f"Redis at {address}"
    if isinstance(error, AuthenticationError):
        return RedisUnavailable(f"{redis} refused the user or password")
    if isinstance(error, NoPermissionError) or any(each in cause for each in _FORBIDDEN):
        return RedisForbids(f"{redis} forbids what metercast needs: {cause}")
    if cause.startswith("SHARDS "):
        return RedisUnavailable(f"{redis} has another number of shards than this process: {cause[7:]}")
    if "maxmemory" in cause:
        return RedisUnavailable(f"{redis} is out of memory: raise its maxmemory")
    if isinstance(error, ReadOnlyError) or "read only" in cause or "readonly" in cause.lower():
        return RedisUnavailable(f"{redis} is read-only: {cause}")
    if isinstance(error, ResponseError) and cause.startswith("WRONGTYPE"):
        key = f"the key {command[1]}" if command and command[0] != "EVAL" else _key_in(cause, command)
        return RedisUnavailable(f"{redis} holds another type of value than metercast's in {key}: rename it")
    return RedisUnavailable(f"cannot reach or use {redis}: {cause}")


# Inside a script, Redis 7.0 does not say NOPERM.
_FORBIDDEN = ("user executing the script", "ACL failure in script", "unknown command")


def _key_in(cause: str, script: Sequence[Any]) -> str:
    """A commit names the key. For any other script, it is one of those that it was given."""
    keys = script[3 : 3 + script[2]] if script else ()
    named = [key for key in keys if cause.endswith(key)] or keys
    return f"the key {' or '.join(named)}" if named else "a key"
