from mg1_agent.mqtt.options import new_client_id

__all__ = ["new_client_id"]
