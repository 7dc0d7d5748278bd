"""The equations that a job states, however it spells them; and their phases and scales. Needs no MPI."""

from distpf.model.description import FieldGroup, Model, model_of

__all__ = ["FieldGroup", "Model", "model_of"]
