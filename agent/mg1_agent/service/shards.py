from mg1_agent.shards import ALONE, Shard, shard_of

__all__ = ["ALONE", "Shard", "shard_of"]
