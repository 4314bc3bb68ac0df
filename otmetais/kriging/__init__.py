"""One Gaussian process on arrays, and how it is fitted. Start with ``process`` and ``fit``.

- The posterior: ``process``, ``factors`` and ``leave_one_out``. ``mapped`` adds an active subspace, and
  ``gradient_enhanced`` adds gradients.
- Its parts: ``kernels``, ``trends``, ``warping``, ``learnt_warp`` and ``observation_models``.
- The fit: ``fit``, ``settings``, ``fit_methods``, ``observed`` and ``comparison``. The searches are in
  ``hyperparameters``, ``subspace_search`` and ``gradient_fit``.
- What the searches minimise: ``likelihood``, ``value_likelihoods``, ``order_likelihood`` and ``priors``.
- Runs that give only an interval: ``truncated_normal``, ``expectation_propagation``, ``sign_probabilities``
  and ``plateaus``.

Points are in standard space. ``g`` holds limit-state values, which fail at or below 0.
"""
